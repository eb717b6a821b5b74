// An interval notifier for each VMA that the device has faulted on, as proposed for nouveau in 2020. Memory that the
// device never touched costs no callback. On an unmap the callback itself trims, splits or removes its interval.
// Faults are served a window at a time, with a request for each page: those that missed are faulted in, and those
// before them in the window are mapped if they happen to be present.
//
// mirror.lock guards the device page table, and the sequence, bounds and life of every interval. It nests inside
// mmap_lock.
import {
  alignDown,
  bool,
  containerOf,
  defineDriver,
  type DeviceFault,
  EAGAIN,
  EBUSY,
  EFAULT,
  ENOMEM,
  GFP_ATOMIC,
  HMM_PFN_REQ_FAULT,
  HMM_PFN_REQ_WRITE,
  type HmmRange,
  hmmRange,
  hmmRangeFault,
  intervalNotifierOps,
  kfree,
  Kref,
  kzalloc,
  type Mirror,
  mmapReadLock,
  mmapReadUnlock,
  MmuIntervalNotifier,
  mmuIntervalNotifierFind,
  mmuIntervalNotifierInsertSafe,
  mmuIntervalNotifierRemoveDeferred,
  mmuIntervalNotifierSynchronize,
  mmuIntervalNotifierUpdate,
  mmuIntervalReadBegin,
  mmuIntervalReadRetry,
  mmuIntervalSetSeq,
  type NotifierRange,
  PAGE_SIZE,
  pagesIn,
  ref,
  struct,
  TASK_SIZE,
  VM_UFFD_MISSING,
  type Vma,
  vmaLookup,
} from '../shared/api.js';
import { CURE_OPTION, lockForInvalidation, retryWithCure, walkRange, withMm } from './lib/fault-loop.js';
import { unguardedSnapshot } from './lib/snapshot.js';

const WINDOW_SIZE = 16 * PAGE_SIZE;

export class Interval extends struct('vma_interval', {
  notifier: MmuIntervalNotifier,
  mirror: ref<Mirror>(),
  /** One until it is retired, and one for each fault that uses it: read_begin needs it still registered. */
  users: Kref,
  /** Its memory is gone, and nothing more may be mapped under it. */
  retired: bool,
}) {}

interface Callbacks {
  invalidateInterval(interval: Interval, range: NotifierRange, seq: number): boolean;
  releaseInterval(interval: Interval): void;
}

const INTERVAL_OPS = intervalNotifierOps<Callbacks>({
  invalidate(notifier, range, seq) {
    return this.invalidateInterval(containerOf(notifier, Interval), range, seq);
  },

  release(notifier) {
    this.releaseInterval(containerOf(notifier, Interval));
  },
});

/** Needs mirror.lock. The mirror's lowest interval in the range. */
function firstInterval(mirror: Mirror, start: number, end: number): Interval | null {
  const found = mmuIntervalNotifierFind(mirror.mm, INTERVAL_OPS, start, end, (notifier) => {
    const interval = containerOf(notifier, Interval);
    return interval.mirror === mirror && !interval.retired;
  });
  return found && containerOf(found, Interval);
}

/** Needs mirror.lock, and a reference from mmget or a running callback. */
function subscribe(mirror: Mirror, interval: Interval, start: number, end: number): void {
  interval.mirror = mirror;
  interval.users.init();
  mmuIntervalNotifierInsertSafe(interval.notifier, mirror.mm, start, end - start, INTERVAL_OPS);
}

/** Needs mirror.lock. Intervals never overlap, so a VMA that has grown gets another for its new part. */
function subscribeToVma(mirror: Mirror, interval: Interval, { start, end }: Vma, address: number): void {
  for (let other = firstInterval(mirror, start, end); other; other = firstInterval(mirror, start, end)) {
    if (other.notifier.start > address) end = other.notifier.start;
    else start = other.notifier.end;
  }
  subscribe(mirror, interval, start, end);
}

/** Needs mirror.lock. */
function put(interval: Interval): void {
  if (interval.users.put()) mmuIntervalNotifierRemoveDeferred(interval.notifier);
}

/** Needs mirror.lock. */
function retire(interval: Interval): void {
  interval.retired = true;
  put(interval);
}

/** Needs mirror.lock. Takes an unmapped range out of the interval. */
function trim(mirror: Mirror, interval: Interval, hole: NotifierRange): void {
  const { notifier } = interval;
  const { start, end } = notifier;
  if (interval.retired || hole.end <= start || hole.start >= end) return;
  if (hole.start <= start && hole.end >= end) return retire(interval);
  if (hole.start > start && hole.end < end) {
    const tail = kzalloc(Interval, GFP_ATOMIC);
    // An interval that spans a hole does no harm.
    if (!tail) return;
    subscribe(mirror, tail, hole.end, end);
  }
  if (hole.start > start) mmuIntervalNotifierUpdate(notifier, start, hole.start - start);
  else mmuIntervalNotifierUpdate(notifier, hole.end, end - hole.end);
}

/**
 * The window around the fault's first page, or null if the interval has lost that page. A range fault that starts
 * faulting goes on to its end, asked or not, so the window ends with the last miss. Where there is no page table it
 * faults from its start too, so in userfaultfd memory the window begins with the first.
 */
function windowOf(mirror: Mirror, { notifier }: Interval, fault: DeviceFault): HmmRange | null {
  const base = alignDown(fault.start, WINDOW_SIZE);
  mmapReadLock(mirror.mm);
  const vma = vmaLookup(mirror.mm, fault.start);
  const first = vma && !(vma.flags & VM_UFFD_MISSING) ? Math.max(base, vma.start) : fault.start;
  mmapReadUnlock(mirror.mm);
  mirror.lock.lock();
  const start = Math.max(first, notifier.start);
  const end = Math.min(base + WINDOW_SIZE, notifier.end, fault.end);
  mirror.lock.unlock();
  if (start > fault.start || end <= fault.start) return null;
  return hmmRange({ notifier, start, end, pfnFlagsMask: HMM_PFN_REQ_FAULT | HMM_PFN_REQ_WRITE });
}

export default defineDriver({
  name: 'per-vma',
  summary: 'an interval for each VMA, made at fault time and trimmed, split or removed from the callback',
  ownNotifiers: true,
  options: CURE_OPTION,
  snapshot: unguardedSnapshot,

  invalidateInterval(interval: Interval, range: NotifierRange, seq: number): boolean {
    const mirror = interval.mirror as Mirror;
    if (!lockForInvalidation(mirror.lock, range)) return false;
    mmuIntervalSetSeq(interval.notifier, seq);
    // Not clipped to the interval: until a split takes effect, this callback stands in for the new tail's.
    if (mirror.pageTable.unmap(range.start, range.end) > 0) mirror.tlb.flush(range.start, range.end);
    if (range.event === 'unmap' || range.event === 'release') trim(mirror, interval, range);
    mirror.lock.unlock();
    return true;
  },

  /** Must not sleep: it runs at the end of whichever invalidation is the last. */
  releaseInterval(interval: Interval): void {
    kfree(interval);
  },

  close(mirror: Mirror): void {
    mirror.lock.lock();
    for (let interval; (interval = firstInterval(mirror, 0, TASK_SIZE));) retire(interval);
    mirror.lock.unlock();
    mmuIntervalNotifierSynchronize(mirror.mm);
  },

  /** Needs mirror.lock. */
  findInterval(mirror: Mirror, address: number): Interval | null {
    return firstInterval(mirror, address, address + PAGE_SIZE);
  },

  /** The interval over the address, made if need be and with a reference; or a negative errno. */
  getInterval(mirror: Mirror, address: number): Interval | number {
    mirror.lock.lock();
    let interval = this.findInterval(mirror, address);
    interval?.users.get();
    mirror.lock.unlock();
    if (interval) return interval;

    // Reclaim takes mirror.lock, so allocate first.
    const fresh = kzalloc(Interval);
    if (!fresh) return -ENOMEM;
    mmapReadLock(mirror.mm);
    const vma = vmaLookup(mirror.mm, address);
    if (vma) {
      mirror.lock.lock();
      interval = this.findInterval(mirror, address) ?? fresh;
      if (interval === fresh) subscribeToVma(mirror, fresh, vma, address);
      interval.users.get();
      mirror.lock.unlock();
    }
    mmapReadUnlock(mirror.mm);
    if (interval !== fresh) kfree(fresh);
    return interval ?? -EFAULT;
  },

  fault(mirror: Mirror, fault: DeviceFault): number {
    return withMm(mirror.mm, -EFAULT, () => {
      for (let address = fault.start; address < fault.end;) {
        const next = this.faultWindow(mirror, { ...fault, start: address });
        if (next >= 0) address = next;
        else if (next !== -EAGAIN) return next;
      }
      return 0;
    });
  },

  /** Serves the first window of the fault and returns its end. -EAGAIN: the interval changed, so look again. */
  faultWindow(mirror: Mirror, fault: DeviceFault): number {
    const interval = this.getInterval(mirror, fault.start);
    if (typeof interval === 'number') return interval;
    const range = windowOf(mirror, interval, fault);
    const err = range
      ? retryWithCure(mirror.mm, (exclusive) => this.attempt(mirror, interval, range, fault, exclusive))
      : -EAGAIN;
    mirror.lock.lock();
    put(interval);
    mirror.lock.unlock();
    return err < 0 ? err : (range as HmmRange).end;
  },

  /** Results overwrite the requests, so every round needs them afresh. */
  fillRequests(range: HmmRange, { start, write }: DeviceFault): void {
    range.hmmPfns.fill(0).fill(HMM_PFN_REQ_FAULT | (write ? HMM_PFN_REQ_WRITE : 0), pagesIn(range.start, start));
  },

  /** One round of the retry loop; -EBUSY asks for another. With `exclusive`, mmap_lock is already held for write. */
  attempt(mirror: Mirror, interval: Interval, range: HmmRange, fault: DeviceFault, exclusive: boolean): number {
    this.fillRequests(range, fault);
    range.notifierSeq = mmuIntervalReadBegin(interval.notifier);
    let err = exclusive ? hmmRangeFault(range) : walkRange(range, fault.unlockable);
    if (err < 0) return err;

    mirror.lock.lock();
    // The sequence says nothing of memory that the interval had lost before read_begin.
    if (!this.stillCovers(interval, range)) err = -EAGAIN;
    else if (mmuIntervalReadRetry(interval.notifier, range.notifierSeq)) err = -EBUSY;
    else err = mirror.pageTable.map(range);
    mirror.lock.unlock();
    return err;
  },

  /** Needs mirror.lock. */
  stillCovers(interval: Interval, { start, end }: HmmRange): boolean {
    return !interval.retired && interval.notifier.start <= start && end <= interval.notifier.end;
  },
});
