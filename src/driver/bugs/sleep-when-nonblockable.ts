import { deriveDriver, type Mirror, type NotifierRange } from '../../shared/api.js';
import dmirror from '../dmirror.js';
import type { Bug } from '../lib/bug.js';

export const bug: Bug = { kinds: ['sleep-in-atomic'], fixed: 'dmirror', origin: 'design discussions' };

export default deriveDriver(dmirror, {
  name: 'sleep-when-nonblockable',
  summary: 'takes its mutex in a non-blockable callback',

  invalidate(mirror: Mirror, range: NotifierRange, seq: number): boolean {
    return dmirror.invalidate.call(this, mirror, { ...range, blockable: true }, seq);
  },
});
