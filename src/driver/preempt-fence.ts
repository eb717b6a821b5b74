// xe's way for long-running work, on a device that cannot fault. Jobs are never waited for: an invalidation preempts
// the queues, and a worker binds the buffers again and lets them go on. Pass one asks for the preemption and pass two
// waits for it, so several GPUs stop at the same time.
//
// Lock order:
//   mirror.lock        the VM's lock: held to submit, to rebind and to unbind. Callbacks never take it.
//     mmap_lock
//       mirror.resv
//         notifierLock for write in each pass, and from the check of the sequences until the queues run.
import {
  bool,
  type BufferRequest,
  containerOf,
  defineDriver,
  DMA_RESV_USAGE_BOOKKEEP,
  type DmaFence,
  driverOption,
  EAGAIN,
  EFAULT,
  ENOMEM,
  EPERM,
  ESRCH,
  type HmmRange,
  intervalNotifierOps,
  type Job,
  kfree,
  kzalloc,
  List,
  ListNode,
  type Mirror,
  mirrorOf,
  MmuIntervalNotifier,
  MmuIntervalNotifierFinish,
  mmuIntervalNotifierRemove,
  mmuIntervalSetSeq,
  type NotifierRange,
  pagesIn,
  ref,
  Rwsem,
  struct,
  TASK_SIZE,
  workFunction,
  xchg,
} from '../shared/api.js';
import { allocTable, type DmaTable, freeTable, mapTable, unmapTable } from './lib/dma-table.js';
import { withMm } from './lib/fault-loop.js';
import { createPreemptFence, endPreemptions, isPreempted, preemptionFields, resume } from './lib/preemption.js';
import { unguardedSnapshot } from './lib/snapshot.js';
import { clearEntries, getPages, isStale, subscribe } from './lib/user-buffer.js';

const fields = {
  ...preemptionFields,
  notifierLock: Rwsem,
  /** The buffers whose entries are stale. Guarded by notifierLock. */
  invalidated: List,
  /** With a reference. Guarded by mirror.lock. */
  lastJob: ref<DmaFence>(),
};
export type VmMirror = Mirror<typeof fields>;

export class UserVma extends struct('userptr_vma', {
  notifier: MmuIntervalNotifier,
  mirror: ref<VmMirror>(),
  write: bool,
  // The rest is guarded by notifierLock.
  /** It has entries, stale or not. Changed only with mirror.lock too. */
  mapped: bool,
  link: ListNode,
  dma: ref<DmaTable>(),
  finishInUse: bool,
  finish: MmuIntervalNotifierFinish,
}) {}

interface Callbacks {
  firstPass(buffer: UserVma, range: NotifierRange, seq: number): boolean | MmuIntervalNotifierFinish;
  secondPass(buffer: UserVma): void;
  rebindInBackground(mirror: VmMirror): void;
}

const OPS = intervalNotifierOps<Callbacks>({
  invalidateStart(notifier, range, seq) {
    return this.firstPass(containerOf(notifier, UserVma), range, seq);
  },
  invalidateFinish(finish) {
    this.secondPass(containerOf(finish, UserVma));
  },
});

const REBIND = workFunction<Callbacks>('rebind', function (work) {
  this.rebindInBackground(mirrorOf(work));
});

/** A buffer's pages, or null where its memory has gone. */
type Found = Map<UserVma, HmmRange | null>;

function freeBuffer(buffer: UserVma): void {
  freeTable(buffer.dma);
  kfree(buffer);
}

function invalidatedBuffers(mirror: VmMirror): UserVma[] {
  return mirror.invalidated.nodes().map((link) => containerOf(link, UserVma));
}

export default defineDriver({
  name: 'preempt-fence',
  summary: "xe's way: no device faults; preemption fences, asked for in pass one, and a rebind worker",
  ownNotifiers: true,
  fields,
  options: { passes: ['2', '1'] },
  snapshot: unguardedSnapshot,

  open(mirror: VmMirror): number {
    mirror.rebindWork.init(REBIND);
    // They run only behind a preemption fence.
    mirror.queues.stop();
    return 0;
  },

  close(mirror: VmMirror): void {
    endPreemptions(mirror);
    mirror.lastJob?.put();
  },

  bind(mirror: VmMirror, request: BufferRequest): UserVma | number {
    const buffer = kzalloc(UserVma);
    if (!buffer) return -ENOMEM;
    buffer.mirror = mirror;
    buffer.dma = allocTable(pagesIn(request.start, request.end));
    const err = buffer.dma ? subscribe(mirror, buffer, request, OPS) : -ENOMEM;
    if (err < 0) freeBuffer(buffer);
    return err || buffer;
  },

  unbind(mirror: VmMirror, buffer: UserVma): void {
    mirror.lock.lock();
    mirror.notifierLock.downWrite();
    // Pass one may have asked for a preemption that has yet to come.
    if (buffer.link.linked) this.takeFromDevice(mirror, buffer);
    this.forgetPages(mirror, buffer);
    mirror.notifierLock.upWrite();
    mirror.lock.unlock();
    mmuIntervalNotifierRemove(buffer.notifier);
    freeBuffer(buffer);
  },

  firstPass(buffer: UserVma, range: NotifierRange, seq: number): boolean | MmuIntervalNotifierFinish {
    if (!range.blockable) return false;
    const mirror = buffer.mirror as VmMirror;
    mirror.notifierLock.downWrite();
    mmuIntervalSetSeq(buffer.notifier, seq);
    let deferred = false;
    if (buffer.mapped) {
      if (!buffer.link.linked) mirror.invalidated.add(buffer.link);
      mirror.resv.forEachFence(DMA_RESV_USAGE_BOOKKEEP, (fence) => fence.enableSwSignaling());
      deferred =
        driverOption('passes') === '2' && !buffer.finishInUse && !mirror.resv.testSignaled(DMA_RESV_USAGE_BOOKKEEP);
      if (deferred) buffer.finishInUse = true;
      else this.takeFromDevice(mirror, buffer);
    }
    mirror.notifierLock.upWrite();
    return deferred ? buffer.finish : true;
  },

  secondPass(buffer: UserVma): void {
    const mirror = buffer.mirror as VmMirror;
    mirror.notifierLock.downWrite();
    this.takeFromDevice(mirror, buffer);
    buffer.finishInUse = false;
    mirror.notifierLock.upWrite();
  },

  /** Needs notifierLock. On return the device cannot reach the buffer's pages until it has been bound again. */
  takeFromDevice(mirror: VmMirror, buffer: UserVma): void {
    mirror.resv.waitTimeout(DMA_RESV_USAGE_BOOKKEEP, false, Infinity);
    unmapTable(mirror.device, buffer.dma);
  },

  /** On the way to a preemption fence's signal. */
  stopQueues(mirror: VmMirror): void {
    mirror.queues.stop();
    this.switchContext(mirror);
  },

  /** Nothing else takes an invalidated buffer's pages out of the TLB. */
  switchContext(mirror: VmMirror): void {
    mirror.tlb.flush(0, TASK_SIZE);
  },

  submit(mirror: VmMirror, job: Job, buffers: UserVma[]): number {
    return withMm(mirror.mm, -EFAULT, () => {
      mirror.lock.lock();
      const err = this.rebind(mirror, buffers, job.unlockable);
      if (err === 0) {
        mirror.queues.push(job);
        xchg(mirror, 'lastJob', job.fence.get())?.put();
      }
      mirror.lock.unlock();
      return err;
    });
  },

  /** Idle queues stay stopped until the next submission. Jobs that can never go on are cancelled. */
  rebindInBackground(mirror: VmMirror): void {
    mirror.lock.lock();
    if (mirror.lastJob && !mirror.lastJob.isSignaled()) {
      const err = this.withMmInWorker(mirror, () => this.rebind(mirror, [], true));
      if (err < 0) mirror.queues.cancel(err);
    }
    mirror.lock.unlock();
  },

  withMmInWorker(mirror: VmMirror, body: () => number): number {
    return withMm(mirror.mm, -ESRCH, body);
  },

  /** Needs mirror.lock and a reference from mmget. Maps what is listed or invalidated, and has the queues run. */
  rebind(mirror: VmMirror, listed: UserVma[], unlockable: boolean): number {
    for (;;) {
      mirror.notifierLock.downRead();
      const wanted = new Set([...listed.filter(({ mapped }) => !mapped), ...invalidatedBuffers(mirror)]);
      mirror.notifierLock.upRead();

      const found: Found = new Map();
      for (const buffer of wanted) {
        const isListed = listed.includes(buffer);
        const range = getPages(mirror, buffer, unlockable || !isListed);
        if (typeof range !== 'number') found.set(buffer, range);
        else if (!isListed && (range === -EFAULT || range === -EPERM)) found.set(buffer, null);
        else return range;
      }
      const err = this.commit(mirror, found);
      if (err !== -EAGAIN) return err;
    }
  },

  /** Needs mirror.lock. -EAGAIN: an invalidation has come since the pages were got. */
  commit(mirror: VmMirror, found: Found): number {
    const stopped = isPreempted(mirror);
    const next = stopped ? createPreemptFence(mirror) : null;
    if (stopped && !next) return -ENOMEM;
    mirror.resv.lock();
    let err = stopped ? mirror.resv.reserveFences(1) : 0;
    mirror.notifierLock.downWrite();
    const invalidated = invalidatedBuffers(mirror);
    if (invalidated.some((buffer) => !stopped || !found.has(buffer))) err ||= -EAGAIN;
    for (const range of found.values()) if (range && isStale(range)) err ||= -EAGAIN;
    if (err === 0) for (const buffer of invalidated) this.forgetPages(mirror, buffer);
    for (const [buffer, range] of found) if (range) err ||= this.mapBuffer(mirror, buffer, range);
    if (next && err === 0) resume(mirror, next);
    else next?.fence.put();
    mirror.notifierLock.upWrite();
    mirror.resv.unlock();
    return err;
  },

  /** Needs mirror.lock, and notifierLock for write, as does the next. */
  mapBuffer(mirror: VmMirror, buffer: UserVma, range: HmmRange): number {
    const err = mapTable(mirror, buffer.dma as DmaTable, range, buffer.write);
    buffer.mapped = true;
    if (err < 0) this.forgetPages(mirror, buffer);
    return err;
  },

  forgetPages(mirror: VmMirror, buffer: UserVma): void {
    clearEntries(mirror, buffer);
    // An invalidated buffer has left the TLB with the preemption.
    if (buffer.mapped && !buffer.link.linked) mirror.tlb.flush(buffer.notifier.start, buffer.notifier.end);
    unmapTable(mirror.device, buffer.dma);
    buffer.mapped = false;
    if (buffer.link.linked) mirror.invalidated.remove(buffer.link);
  },
});
