import {
  deriveDriver,
  EBUSY,
  type HmmRange,
  hmmRangeFaultUnlockable,
  mmapReadLock,
  mmapReadUnlock,
} from '../../shared/api.js';
import dmirror from '../dmirror.js';
import type { Bug } from '../lib/bug.js';

export const bug: Bug = { kinds: ['lock-misuse'], fixed: 'dmirror', origin: 'design discussions' };

export default deriveDriver(dmirror, {
  name: 'unlock-after-drop',
  summary: 'unlocks mmap_lock although the fault dropped it',

  walk(range: HmmRange, unlockable: boolean): number {
    if (!unlockable) return dmirror.walk.call(this, range, false);
    const held = { locked: true };
    mmapReadLock(range.mm);
    const err = hmmRangeFaultUnlockable(range, held);
    mmapReadUnlock(range.mm);
    return held.locked ? err : err || -EBUSY;
  },
});
