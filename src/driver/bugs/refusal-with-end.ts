import { deriveDriver, EAGAIN, type NotifierRange } from '../../shared/api.js';
import type { Bug } from '../lib/bug.js';
import validFlag, { type ValidFlagMirror } from '../valid-flag.js';

export const bug: Bug = {
  kinds: ['api-misuse'],
  fixed: 'valid-flag',
  origin: 'the valid-flag and range-lock designs as first described',
};

export default deriveDriver(validFlag, {
  name: 'refusal-with-end',
  summary: 'refuses a range that is not blockable, though its end callback will run all the same',

  invalidateRangeStart(mirror: ValidFlagMirror, range: NotifierRange): number {
    return range.blockable ? validFlag.invalidateRangeStart.call(this, mirror, range) : -EAGAIN;
  },
});
