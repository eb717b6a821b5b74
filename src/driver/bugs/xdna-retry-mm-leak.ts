import { deriveDriver, type DeviceFault, EBUSY, EFAULT, type Mirror, mmgetNotZero, mmput } from '../../shared/api.js';
import dmirror from '../dmirror.js';
import type { Bug } from '../lib/bug.js';
import { faultRange } from '../lib/fault-loop.js';

export const bug: Bug = {
  kinds: ['leak'],
  fixed: 'dmirror',
  origin: 'Linux 2f41af638c92, CVE-2026-63873; reconstructed',
};

export default deriveDriver(dmirror, {
  name: 'xdna-retry-mm-leak',
  summary: 'takes an mm reference in each round of the retry loop, and drops only the last',

  fault(mirror: Mirror, { start, end, write, unlockable }: DeviceFault): number {
    const range = faultRange(mirror, mirror.notifier, start, end, write);
    for (;;) {
      if (!mmgetNotZero(mirror.mm)) return -EFAULT;
      const err = this.attempt(mirror, range, unlockable, false);
      if (err === -EBUSY) continue;
      mmput(mirror.mm);
      return err;
    }
  },
});
