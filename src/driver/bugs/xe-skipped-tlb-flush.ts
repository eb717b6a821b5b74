import { deriveDriver, rcuReadLock, rcuReadUnlock } from '../../shared/api.js';
import type { Bug } from '../lib/bug.js';
import preemptFence, { type VmMirror } from '../preempt-fence.js';

export const bug: Bug = {
  kinds: ['stale-mapping'],
  fixed: 'fixed:xe-skipped-tlb-flush',
  origin: 'Linux fa7c84726dc2, CVE-2026-53201 (xe); reconstructed',
};

export const fixed = preemptFence;

export default deriveDriver(preemptFence, {
  name: 'xe-skipped-tlb-flush',
  summary: 'suspends an idle queue without the context switch that flushes its TLB',

  switchContext(mirror: VmMirror): void {
    // The last job's reference may be dropped at any time, but its memory lasts for a grace period.
    rcuReadLock();
    const idle = mirror.lastJob?.isSignaled() ?? true;
    rcuReadUnlock();
    if (!idle) preemptFence.switchContext.call(this, mirror);
  },
});
