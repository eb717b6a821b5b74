import { deriveDriver, type DeviceFault, EFAULT, type Mirror, mmapReadLock, mmapReadUnlock } from '../../shared/api.js';
import dmirror from '../dmirror.js';
import type { Bug } from '../lib/bug.js';
import { withMm } from '../lib/fault-loop.js';

export const bug: Bug = { kinds: ['lock-order', 'deadlock'], fixed: 'dmirror', origin: 'Linux ad7b4e8022 (cxl)' };

export default deriveDriver(dmirror, {
  name: 'recursive-mmap-read',
  summary: 'holds mmap_lock for read over a buffer and calls a helper that takes it again',

  fault(mirror: Mirror, fault: DeviceFault): number {
    return withMm(mirror.mm, -EFAULT, () => {
      mmapReadLock(mirror.mm);
      const err = dmirror.fault.call(this, mirror, { ...fault, unlockable: false });
      mmapReadUnlock(mirror.mm);
      return err;
    });
  },
});
