// Preemption fences. While the queues run, the address space's reservation has a fence that signals only once it is
// asked to and the queues have stopped. So whoever needs the device out of the way waits for a fence, as for any job.
import {
  bool,
  containerOf,
  DMA_RESV_USAGE_BOOKKEEP,
  DmaFence,
  dmaFenceBeginSignalling,
  dmaFenceContextAlloc,
  dmaFenceEndSignalling,
  dmaFenceOps,
  DmaResv,
  kzalloc,
  type Mirror,
  ref,
  struct,
  Work,
  workFunction,
} from '../../shared/api.js';

export const preemptionFields = {
  resv: DmaResv,
  /** The fence of the queues' present or last run, with a reference. Guarded by mirror.lock. */
  preemption: ref<PreemptFence>(),
  /** Queued by each preemption, to start the queues again. */
  rebindWork: Work,
};
export type PreemptibleMirror = Mirror<typeof preemptionFields>;

export class PreemptFence extends struct('preempt_fence', {
  fence: DmaFence,
  mirror: ref<Mirror>(),
  asked: bool,
  work: Work,
}) {}

const PREEMPT = workFunction<{ stopQueues(mirror: Mirror): void }>('preempt', function (work) {
  const { fence, mirror } = containerOf(work, PreemptFence);
  const cookie = dmaFenceBeginSignalling();
  this.stopQueues(mirror as Mirror);
  // Before the signal, after which the mirror may be closed.
  (mirror as PreemptibleMirror).rebindWork.queue();
  fence.signal();
  dmaFenceEndSignalling(cookie);
  fence.put();
});

const OPS = dmaFenceOps('preempt', {
  enableSignaling(fence) {
    const preemption = containerOf(fence.get(), PreemptFence);
    preemption.asked = true;
    preemption.work.queue();
    return true;
  },
});

export function createPreemptFence(mirror: PreemptibleMirror): PreemptFence | null {
  const preemption = kzalloc(PreemptFence);
  if (!preemption) return null;
  preemption.mirror = mirror;
  preemption.work.init(PREEMPT);
  preemption.fence.init(OPS, dmaFenceContextAlloc(), 1);
  return preemption;
}

/** Needs mirror.lock. Waits out a preemption that is under way, and returns whether the queues are stopped. */
export function isPreempted({ preemption }: PreemptibleMirror): boolean {
  if (preemption?.asked) preemption.fence.wait();
  return !preemption || preemption.fence.isSignaled();
}

/** Needs mirror.lock, and the reservation with room for a fence. Takes over the reference. */
export function resume(mirror: PreemptibleMirror, preemption: PreemptFence): void {
  mirror.queues.start();
  mirror.resv.addFence(preemption.fence, DMA_RESV_USAGE_BOOKKEEP);
  mirror.preemption?.fence.put();
  mirror.preemption = preemption;
}

export function endPreemptions(mirror: PreemptibleMirror): void {
  mirror.resv.waitTimeout(DMA_RESV_USAGE_BOOKKEEP, false, Infinity);
  mirror.rebindWork.cancelSync();
  mirror.resv.fini();
  mirror.preemption?.fence.put();
}
