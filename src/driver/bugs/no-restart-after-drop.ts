import {
  deriveDriver,
  type HmmRange,
  hmmRangeFaultUnlockable,
  mmapReadLock,
  mmapReadUnlock,
} from '../../shared/api.js';
import dmirror from '../dmirror.js';
import type { Bug } from '../lib/bug.js';

export const bug: Bug = { kinds: ['stale-mapping', 'wrong-value'], fixed: 'dmirror', origin: 'design discussions' };

export default deriveDriver(dmirror, {
  name: 'no-restart-after-drop',
  summary: 'takes the 0 returned after a lock drop as success',

  walk(range: HmmRange, unlockable: boolean): number {
    if (!unlockable) return dmirror.walk.call(this, range, false);
    const held = { locked: true };
    mmapReadLock(range.mm);
    const err = hmmRangeFaultUnlockable(range, held);
    if (held.locked) mmapReadUnlock(range.mm);
    return err;
  },
});
