// Buffers, jobs, the copy engine and TLB batches for a C driver. The runtime's jobs.c keeps a dma_fence that stands for
// each fence of the hardware.
import { submitCopy } from '../../shared/device/copy-engine.js';
import type { Job } from '../../shared/device/job.js';
import { TlbBatch } from '../../shared/device/tlb.js';
import { type DmaFence, DmaFenceCb, hasSignalled } from '../../shared/fence/fence.js';
import { dmaFenceFunc } from '../../shared/fence/ops.js';
import { liveFolio } from '../../shared/frames/folio.js';
import { deviceById } from '../../shared/frames/pgmap.js';
import type { BufferRequest } from '../../shared/framework/driver.js';
import type { BaseMirror } from '../../shared/framework/mirror.js';
import { allocate, release } from '../../shared/memory/slab.js';
import { coreStruct, int } from '../../shared/memory/struct.js';
import { deref, parentOf } from '../../shared/memory/views.js';
import { placeOf } from './accesses.js';
import { BackedType } from './backing.js';
import { withBuffer } from './heap.js';
import { inC } from './instance.js';
import { cWords, writeLong } from './memory.js';
import { frameOf } from './pfns.js';

type CMirror = BaseMirror & { $c: number };

/** What `bind` returned. */
class Bound extends coreStruct('user_buffer', { at: int }) {}
/** Tells the dma_fence at that address of the signal. */
class Relay extends coreStruct('fence_relay', { cb: DmaFenceCb, at: int }) {}

const BATCHES = new BackedType(TlbBatch);

const RELAY = dmaFenceFunc('relay', (fence, cb) => {
  const relay = parentOf<Relay>(cb);
  const { at } = relay;
  release(relay);
  inC((c) => c.hardware_signalled(at, fence.error));
});

/** For a fence that nobody else knows yet. Its lock is left alone, since the driver may be in another's callback. */
function relaySignal(fence: DmaFence, at: number): Relay {
  const relay = allocate(Relay);
  relay.at = at;
  relay.cb.function = RELAY.id;
  fence.callbacks.add(relay.cb.link);
  return relay;
}

/** To the `machine` of a `struct hardware_fence`. */
const describeFence = (fence: DmaFence, at: number): void =>
  cWords.set([fence.$ref, fence.context, fence.seqno], at >> 2);

export const JOB_PARTS = {
  bind(mirror: CMirror, { start, end, write, unlockable }: BufferRequest): Bound | number {
    const at = inC((c) => c.bind(mirror.$c, start, end, write, unlockable));
    return at < 0 ? at : Object.assign(allocate(Bound), { at });
  },

  unbind(mirror: CMirror, buffer: Bound): void {
    inC((c) => c.unbind(mirror.$c, buffer.at));
    release(buffer);
  },

  submit(mirror: CMirror, job: Job, buffers: Bound[]): number {
    const fence = inC((c) => c.new_job(job.fence.get().$ref, job.start, job.end, job.write, job.unlockable));
    const relay = relaySignal(job.fence, fence);
    const error = withBuffer(8 * buffers.length, (list) => {
      buffers.forEach(({ at }, i) => writeLong(list + 8 * i, at));
      return inC((c) => c.submit(mirror.$c, fence, list, buffers.length));
    });
    // No signal will come.
    if (error !== 0 && !job.pushed && !hasSignalled(job.fence) && job.fence.removeCallback(relay.cb)) {
      release(relay);
      inC((c) => c.put_fence(fence));
    }
    inC((c) => c.put_fence(fence));
    return error;
  },
};

/** As in the runtime's jobs.c. */
const enum TlbStep {
  submit,
  wait,
}

export const jobImports = {
  ml_put_hardware_fence: (fence: number): void => deref<DmaFence>(fence).put(),
  ml_cancel_jobs: (mirror: number, error: number): void => deref<BaseMirror>(mirror).queues.cancel(error),
  ml_count_entries: (mirror: number, start: number, end: number): number =>
    deref<BaseMirror>(mirror).pageTable.count(start, end),

  ml_signal_hardware_fence(reference: number, error: number): number {
    const fence = deref<DmaFence>(reference).get();
    if (error !== 0 && !hasSignalled(fence)) fence.error = error;
    const result = fence.signal();
    fence.put();
    return result;
  },

  ml_push_job(mirror: number, machine: number): void {
    const fence = deref<DmaFence>(cWords[machine >> 2]);
    deref<BaseMirror>(mirror).queues.push(parentOf<Job>(fence));
    describeFence(fence, machine);
  },

  ml_copy_async(device: number, to: number, from: number, at: number, machine: number): void {
    const source = from && frameOf(from);
    if (from !== 0) liveFolio(source);
    describeFence(
      submitCopy(deviceById(device), frameOf(to), source, 1, (fence) => relaySignal(fence, at)),
      machine,
    );
  },

  ml_tlb_batch(step: TlbStep, mirror: number, at: number, start: number, end: number): number | boolean | void {
    const { tlb } = deref<BaseMirror>(mirror);
    const batch = BATCHES.find(at) ?? BATCHES.make(at, () => `the batch at ${placeOf(at)}`);
    if (step === TlbStep.submit) return tlb.submit(batch, start, end);
    return step === TlbStep.wait ? tlb.wait(batch) : tlb.poll(batch);
  },
};
