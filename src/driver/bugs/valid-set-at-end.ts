import { deriveDriver } from '../../shared/api.js';
import type { Bug } from '../lib/bug.js';
import validFlag, { registered, type ValidFlagMirror } from '../valid-flag.js';

export const bug: Bug = {
  kinds: ['stale-mapping'],
  fixed: 'valid-flag',
  origin: 'the valid-flag design as first described',
};

export default deriveDriver(validFlag, {
  name: 'valid-set-at-end',
  summary: 'the end of an invalidation sets the valid flag again, so a walk that it overtook is used',

  lastInvalidationEnded(mirror: ValidFlagMirror): void {
    for (const registration of registered(mirror)) registration.valid = true;
    validFlag.lastInvalidationEnded.call(this, mirror);
  },
});
