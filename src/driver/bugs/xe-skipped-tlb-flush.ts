import { atomicAddReturn, deriveDriver, type DeviceFault, int, type Mirror } from '../../shared/api.js';
import type { Bug } from '../lib/bug.js';
import { preempt, type PreemptMirror } from '../lib/preempt.js';

export const bug: Bug = {
  kinds: ['stale-mapping'],
  fixed: 'fixed:xe-skipped-tlb-flush',
  origin: 'Linux fa7c84726dc2, CVE-2026-53201 (xe); reconstructed',
};
export const fixed = preempt;

/** A driver sees a job only while it faults; with none, the queue counts as idle. */
const fields = { jobs: int };
type CountingMirror = PreemptMirror & Mirror<typeof fields>;

export default deriveDriver(preempt, {
  name: 'xe-skipped-tlb-flush',
  summary: 'suspends an idle queue without the context switch that flushes its TLB',
  fields,

  fault(mirror: CountingMirror, fault: DeviceFault): number {
    atomicAddReturn(mirror, 'jobs', 1);
    const err = preempt.fault.call(this, mirror, fault);
    atomicAddReturn(mirror, 'jobs', -1);
    return err;
  },

  switchContext(mirror: PreemptMirror): void {
    if ((mirror as CountingMirror).jobs > 0) preempt.switchContext.call(this, mirror);
  },
});
