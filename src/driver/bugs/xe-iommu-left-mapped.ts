import { deriveDriver, DMA_RESV_USAGE_BOOKKEEP } from '../../shared/api.js';
import type { Bug } from '../lib/bug.js';
import preemptFence, { type VmMirror } from '../preempt-fence.js';

export const bug: Bug = {
  kinds: ['stale-mapping'],
  fixed: 'preempt-fence',
  origin: 'Linux 333b89063361 (xe)',
};

export default deriveDriver(preemptFence, {
  name: 'xe-iommu-left-mapped',
  summary: "the callback stops the device, but leaves the pages' DMA mappings until the next bind",

  takeFromDevice(mirror: VmMirror): void {
    mirror.resv.waitTimeout(DMA_RESV_USAGE_BOOKKEEP, false, Infinity);
  },
});
