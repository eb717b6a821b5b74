import { deriveDriver } from '../../shared/api.js';
import dmirror from '../dmirror.js';
import type { Bug } from '../lib/bug.js';

export const bug: Bug = {
  kinds: ['livelock'],
  fixed: 'dmirror',
  origin: 'found by mirrorlab in its dmirror; not reproduced on Linux',
};

export default deriveDriver(dmirror, {
  name: 'exclusive-retry-revokes',
  summary: 'retries exclusive access with the last entry still in place, whose revocation spoils each new sequence',

  giveBack(): void {},
});
