import { deriveDriver, type DevicePageFault } from '../../shared/api.js';
import dmirror from '../dmirror.js';
import type { Bug } from '../lib/bug.js';

export const bug: Bug = { kinds: ['livelock'], fixed: 'dmirror', origin: 'Linux 97061d441110; reconstructed' };

export default deriveDriver(dmirror, {
  name: 'nouveau-no-fault-page',
  summary: "does not name the faulting page to migrate_vma, so the fault's own hold on it keeps it on the device",

  migrateToRam(fault: DevicePageFault): number {
    return dmirror.migrateToRam.call(this, { ...fault, page: 0 });
  },
});
