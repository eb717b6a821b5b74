// amdgpu's way, for a device that cannot fault. The callback only waits for the jobs that are running, and leaves the
// entries stale. Each submission gets its buffers' pages anew, checks their sequences, and clears what has gone stale.
//
// Lock order: mmap_lock, reservations (under one context), mirror.lock. The last is amdgpu's notifier_lock: it guards
// the sequences, the list of invalidated buffers and the device page table, and is held from the check to the push.
import {
  bool,
  type BufferRequest,
  containerOf,
  defineDriver,
  DMA_RESV_USAGE_BOOKKEEP,
  DMA_RESV_USAGE_WRITE,
  DmaResv,
  EAGAIN,
  EDEADLK,
  EFAULT,
  ENOMEM,
  type HmmRange,
  intervalNotifierOps,
  type Job,
  kfree,
  kzalloc,
  List,
  ListNode,
  type Mirror,
  MmuIntervalNotifier,
  mmuIntervalNotifierRemove,
  mmuIntervalSetSeq,
  type NotifierRange,
  ref,
  struct,
  type WwAcquireCtx,
  wwAcquireInit,
} from '../shared/api.js';
import { withMm } from './lib/fault-loop.js';
import { unguardedSnapshot } from './lib/snapshot.js';
import { getPages, isStale, mapPages, subscribe, unmapBuffer } from './lib/user-buffer.js';

const fields = {
  /** The root page table's reservation, which has the fence of every job. */
  resv: DmaResv,
  invalidated: List,
};
export type UserptrMirror = Mirror<typeof fields>;

export class Userptr extends struct('userptr', {
  notifier: MmuIntervalNotifier,
  mirror: ref<UserptrMirror>(),
  write: bool,
  /** Has the fences of the jobs that list this buffer. */
  resv: DmaResv,
  /** On the mirror's list while its entries are stale. */
  link: ListNode,
  /** A callback may still come, and must not list it again. */
  unbound: bool,
}) {}

const OPS = intervalNotifierOps<{ invalidateBuffer(buffer: Userptr, range: NotifierRange, seq: number): boolean }>({
  invalidate(notifier, range, seq) {
    return this.invalidateBuffer(containerOf(notifier, Userptr), range, seq);
  },
});

/** Locks them all, in whatever order avoids a deadlock with other submissions. */
function lockAll(resvs: DmaResv[], ctx: WwAcquireCtx): void {
  for (let first: DmaResv | undefined; ;) {
    const held = first ? [first] : [];
    first?.lockSlow(ctx);
    const contended = resvs.find((resv) => {
      const err = resv.lock(ctx);
      if (err === 0) held.push(resv);
      return err === -EDEADLK;
    });
    if (!contended) return ctx.done();
    for (const resv of held) resv.unlock();
    first = contended;
  }
}

export default defineDriver({
  name: 'userptr',
  summary: "amdgpu's way: no device faults; the callback waits for fences, and each submission checks the sequences",
  ownNotifiers: true,
  fields,
  snapshot: unguardedSnapshot,

  bind(mirror: UserptrMirror, request: BufferRequest): Userptr | number {
    const buffer = kzalloc(Userptr);
    if (!buffer) return -ENOMEM;
    buffer.mirror = mirror;
    const err = subscribe(mirror, buffer, request, OPS);
    if (err < 0) kfree(buffer);
    return err || buffer;
  },

  unbind(mirror: UserptrMirror, buffer: Userptr): void {
    buffer.resv.waitTimeout(DMA_RESV_USAGE_BOOKKEEP, false, Infinity);
    mirror.lock.lock();
    this.removeEntries(mirror, buffer);
    buffer.unbound = true;
    if (buffer.link.linked) mirror.invalidated.remove(buffer.link);
    mirror.lock.unlock();
    mmuIntervalNotifierRemove(buffer.notifier);
    buffer.resv.fini();
    kfree(buffer);
  },

  /** Needs mirror.lock. */
  removeEntries(mirror: UserptrMirror, buffer: Userptr): void {
    unmapBuffer(mirror, buffer);
  },

  close(mirror: UserptrMirror): void {
    mirror.resv.fini();
  },

  invalidateBuffer(buffer: Userptr, range: NotifierRange, seq: number): boolean {
    if (!range.blockable) return false;
    const mirror = buffer.mirror as UserptrMirror;
    mirror.lock.lock();
    mmuIntervalSetSeq(buffer.notifier, seq);
    if (!buffer.unbound) this.markInvalid(mirror, buffer);
    this.waitForJobs(mirror, buffer);
    mirror.lock.unlock();
    return true;
  },

  /** Needs mirror.lock. The next job can reach these entries even if it does not list the buffer. */
  markInvalid(mirror: UserptrMirror, buffer: Userptr): void {
    if (!buffer.link.linked) mirror.invalidated.add(buffer.link);
  },

  /** So can every job that is running now. */
  waitForJobs(mirror: UserptrMirror, _buffer: Userptr): void {
    mirror.resv.waitTimeout(DMA_RESV_USAGE_BOOKKEEP, false, Infinity);
  },

  submit(mirror: UserptrMirror, job: Job, buffers: Userptr[]): number {
    return this.validate(mirror, job, buffers, () => mirror.queues.push(job));
  },

  /** Makes every entry right, and then runs `launch` under mirror.lock and the reservations. */
  validate(mirror: UserptrMirror, job: Job, buffers: Userptr[], launch: () => void): number {
    return withMm(mirror.mm, -EFAULT, () => {
      let err: number;
      do err = this.tryValidate(mirror, job, buffers, launch);
      while (err === -EAGAIN);
      return err;
    });
  },

  /** -EAGAIN: an invalidation came between getting the pages and the check. */
  tryValidate(mirror: UserptrMirror, job: Job, buffers: Userptr[], launch: () => void): number {
    const ranges: HmmRange[] = [];
    for (const buffer of buffers) {
      const range = getPages(mirror, buffer, job.unlockable);
      if (typeof range === 'number') return range;
      ranges.push(range);
    }
    const update = (): number => (ranges.some(isStale) ? -EAGAIN : this.updateEntries(mirror, buffers, ranges));
    return this.commit(mirror, job, buffers, launch, update);
  },

  /** `update` checks the sequences and writes the entries, under the same locks as `launch`. */
  commit(mirror: UserptrMirror, job: Job, buffers: Userptr[], launch: () => void, update: () => number): number {
    const resvs = [...buffers.map(({ resv }) => resv), mirror.resv];
    const ctx = wwAcquireInit();
    lockAll(resvs, ctx);
    let err = resvs.some((resv) => resv.reserveFences(1) < 0) ? -ENOMEM : 0;
    mirror.lock.lock();
    err ||= update();
    if (err === 0) {
      launch();
      for (const resv of resvs)
        resv.addFence(job.fence, resv === mirror.resv ? DMA_RESV_USAGE_BOOKKEEP : DMA_RESV_USAGE_WRITE);
    }
    mirror.lock.unlock();
    for (const resv of resvs) resv.unlock();
    ctx.fini();
    return err;
  },

  /** Needs mirror.lock. */
  updateEntries(mirror: UserptrMirror, buffers: Userptr[], ranges: HmmRange[]): number {
    for (const link of mirror.invalidated.nodes()) {
      mirror.invalidated.remove(link);
      unmapBuffer(mirror, containerOf(link, Userptr));
    }
    return buffers.some((buffer, i) => mapPages(mirror, buffer, ranges[i]) < 0) ? -ENOMEM : 0;
  },
});
