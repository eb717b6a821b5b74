// The 2016 design: no sequence and no retry. A snapshot and an invalidation of the same addresses wait for each other,
// so a snapshot is never thrown away, and reclaim may stall behind a device.
// Lock order: mmap_lock, a range, mirror.tableLock (the device page table), mirror.queueLock.
import {
  bool,
  containerOf,
  defineDriver,
  type DeviceFault,
  EBUSY,
  EFAULT,
  EINVAL,
  findVmaIntersection,
  GFP_ATOMIC,
  GFP_NOFAIL,
  type HmmRange,
  hmmRangeFault,
  kfree,
  kzalloc,
  List,
  ListNode,
  long,
  type Mirror,
  mmapReadLock,
  mmapReadUnlock,
  mmapWriteLock,
  mmapWriteUnlock,
  type NotifierRange,
  Spinlock,
  struct,
  VM_HUGETLB,
  WaitQueue,
} from '../shared/api.js';
import { classicFields, registerMirror, unregisterMirror } from './lib/classic-notifier.js';
import {
  CHUNK_SIZE,
  faultRange,
  forEachChunk,
  snapshotRange,
  unmapAndFlush,
  walkRange,
  withMm,
} from './lib/fault-loop.js';
import { overlaps, type Span } from './lib/span.js';

const RangeLock = struct('range_lock', {
  start: long,
  end: long,
  invalidation: bool,
  held: bool,
  /** A snapshot that an invalidation could not queue behind. Its results must not be mapped. */
  broken: bool,
  /** The start callback is done with it, so the end of any invalidation of the same range may take it. */
  started: bool,
  link: ListNode,
});
export type RangeLock = InstanceType<typeof RangeLock>;

const fields = {
  ...classicFields,
  queueLock: Spinlock,
  /** Range locks, held and awaited, in order of arrival. Guarded by queueLock. */
  queue: List,
  granted: WaitQueue,
};
export type RangeLockMirror = Mirror<typeof fields>;

const queued = (mirror: RangeLockMirror): RangeLock[] =>
  mirror.queue.nodes().map((link) => containerOf(link, RangeLock));

/** Snapshots share a range with each other, and so do invalidations. */
export function conflicts(a: RangeLock, b: RangeLock): boolean {
  return a.invalidation !== b.invalidation && overlaps(a, b);
}

export default defineDriver({
  name: 'range-lock',
  summary: '2016: no retry; snapshots and invalidations of a range wait for each other',
  fields,
  ownNotifiers: true,
  open: registerMirror,

  close(mirror: RangeLockMirror): void {
    unregisterMirror(mirror);
    this.dropUnended(mirror);
  },

  /** An invalidation that was open when the notifier was unhooked never ends here, and has left its lock behind. */
  dropUnended(mirror: RangeLockMirror): void {
    for (const lock of queued(mirror)) this.unlockRange(mirror, () => lock);
  },

  /**
   * Needs queueLock. Arrival order, with one exception: an invalidation passes a snapshot that is itself still waiting.
   * Invalidations nest, so the one that the snapshot waits for may be unable to end before this one has.
   */
  mustWait(lock: RangeLock, other: RangeLock, otherCameFirst: boolean): boolean {
    return conflicts(lock, other) && (other.held || (otherCameFirst && !lock.invalidation));
  },

  /** Needs queueLock. The lock is handed over here, so a newcomer cannot take it before the waiter has woken. */
  grant(mirror: RangeLockMirror): void {
    const locks = queued(mirror);
    locks.forEach((lock, i) => {
      if (!lock.held && !locks.some((other, j) => j !== i && this.mustWait(lock, other, j < i))) lock.held = true;
    });
  },

  /** Joins the queue without waiting. */
  request(mirror: RangeLockMirror, { start, end }: Span, invalidation: boolean): RangeLock {
    // Stands for a variable on the caller's stack.
    const lock = kzalloc(RangeLock, GFP_ATOMIC | GFP_NOFAIL) as RangeLock;
    Object.assign(lock, { start, end, invalidation });
    mirror.queueLock.lock();
    mirror.queue.add(lock.link);
    this.grant(mirror);
    mirror.queueLock.unlock();
    return lock;
  },

  /** Takes out of the queue the lock that `find` gives, which runs under queueLock. */
  unlockRange(mirror: RangeLockMirror, find: () => RangeLock): void {
    mirror.queueLock.lock();
    const lock = find();
    mirror.queue.remove(lock.link);
    this.grant(mirror);
    mirror.queueLock.unlock();
    mirror.granted.wakeUpAll();
    kfree(lock);
  },

  invalidateRangeStart(mirror: RangeLockMirror, range: NotifierRange): number {
    const lock = this.request(mirror, range, true);
    if (!lock.held && !range.blockable) this.seize(mirror, lock);
    if (lock.held) this.update(mirror, range);
    else this.waitAndUpdate(mirror, range, lock);
    lock.started = true;
    return 0;
  },

  /** For an invalidation that can neither wait nor, having an end callback, refuse. */
  seize(mirror: RangeLockMirror, lock: RangeLock): void {
    mirror.queueLock.lock();
    for (const other of queued(mirror)) if (conflicts(lock, other)) other.broken = true;
    lock.held = true;
    mirror.queueLock.unlock();
  },

  waitAndUpdate(mirror: RangeLockMirror, range: NotifierRange, lock: RangeLock): boolean {
    mirror.granted.waitEvent(() => lock.held);
    return this.update(mirror, range);
  },

  update(mirror: RangeLockMirror, range: NotifierRange): boolean {
    mirror.tableLock.lock();
    unmapAndFlush(mirror, range.start, range.end);
    mirror.tableLock.unlock();
    return true;
  },

  invalidateRangeEnd(mirror: RangeLockMirror, { start, end }: NotifierRange): void {
    const isOurs = (lock: RangeLock): boolean => lock.started && lock.start === start && lock.end === end;
    this.unlockRange(mirror, () => queued(mirror).find(isOurs) as RangeLock);
  },

  /**
   * Takes mmap_lock, and returns whether for write. A walk of hugetlb memory takes the VMA's own lock, under which
   * MADV_DONTNEED would wait for our range; only a writer keeps that out.
   */
  lockMm({ mm, start, end }: HmmRange): boolean {
    mmapReadLock(mm);
    let vma = findVmaIntersection(mm, start, end);
    while (vma && !(vma.flags & VM_HUGETLB)) vma = vma.end < end ? findVmaIntersection(mm, vma.end, end) : null;
    if (!vma) return false;
    mmapReadUnlock(mm);
    mmapWriteLock(mm);
    return true;
  },

  /** Fills in the range and runs `use` while nothing in it can be taken away, unless the lock is broken. */
  withSnapshot(mirror: RangeLockMirror, range: HmmRange, use: (lock: RangeLock) => number): number {
    const writeLocked = this.lockMm(range);
    const lock = this.request(mirror, range, false);
    mirror.granted.waitEvent(() => lock.held);
    const err = hmmRangeFault(range) || use(lock);
    this.unlockRange(mirror, () => lock);
    if (writeLocked) mmapWriteUnlock(mirror.mm);
    else mmapReadUnlock(mirror.mm);
    return err;
  },

  fault(mirror: RangeLockMirror, { start, end, write, unlockable }: DeviceFault): number {
    return withMm(mirror.mm, -EFAULT, () =>
      forEachChunk(start, end, CHUNK_SIZE, (from, to) => {
        // A fault may copy on write or reclaim, and so invalidate: it has to come before the range is locked.
        let err: number;
        do err = walkRange(faultRange(mirror, null, from, to, write), unlockable);
        while (err === -EBUSY);
        if (err < 0) return err;

        // A page that has gone again meanwhile is left out, and the device faults on it once more.
        const range = snapshotRange(mirror, null, from, to);
        return this.withSnapshot(mirror, range, (lock) => {
          mirror.tableLock.lock();
          const err = lock.broken ? 0 : mirror.pageTable.map(range);
          mirror.tableLock.unlock();
          return err;
        });
      }),
    );
  },

  snapshot(mirror: RangeLockMirror, start: number, end: number, results: number[]): number {
    return withMm(mirror.mm, -EINVAL, () =>
      forEachChunk(start, end, CHUNK_SIZE, (from, to) => {
        const range = snapshotRange(mirror, null, from, to);
        return this.withSnapshot(mirror, range, () => {
          results.push(...range.hmmPfns);
          return 0;
        });
      }),
    );
  },
});
