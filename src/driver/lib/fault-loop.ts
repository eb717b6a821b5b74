// The pieces of a range-fault loop that designs share.
import {
  type DeviceFault,
  driverOption,
  EBUSY,
  EFAULT,
  HMM_PFN_REQ_FAULT,
  HMM_PFN_REQ_WRITE,
  HMM_PFN_WRITE,
  type HmmRange,
  hmmRange,
  hmmRangeFault,
  hmmRangeFaultUnlockable,
  type Mirror,
  type Mm,
  mmapReadLock,
  mmapReadUnlock,
  mmapWriteLock,
  mmapWriteUnlock,
  mmgetNotZero,
  mmput,
  type MmuIntervalNotifier,
  mmuIntervalReadRetry,
  type Mutex,
  type NotifierRange,
  PAGE_SIZE,
  type UnmapHooks,
  usleep,
} from '../../shared/api.js';

export const CHUNK_SIZE = 64 * PAGE_SIZE;

/** What a retry loop does once it keeps failing. */
export const CURE_OPTION = { cure: ['none', 'backoff', 'write-lock'] };
const FAILURES_BEFORE_CURE = 3;
const FIRST_BACKOFF_MICROSECONDS = 20;
const MAX_BACKOFF_DOUBLINGS = 6;

/** Runs `body` with the address space held, or returns `gone` if it has been torn down. */
export function withMm(mm: Mm, gone: number, body: () => number): number {
  if (!mmgetNotZero(mm)) return gone;
  const result = body();
  mmput(mm);
  return result;
}

/** Stops at the first error. */
export function forEachChunk(
  start: number,
  end: number,
  size: number,
  body: (start: number, end: number) => number,
): number {
  for (let address = start; address < end; address += size) {
    const err = body(address, Math.min(address + size, end));
    if (err < 0) return err;
  }
  return 0;
}

export function faultRange(
  mirror: Mirror,
  notifier: MmuIntervalNotifier | null,
  start: number,
  end: number,
  write: boolean,
): HmmRange {
  const defaultFlags = HMM_PFN_REQ_FAULT | (write ? HMM_PFN_REQ_WRITE : 0);
  return hmmRange({ mm: mirror.mm, notifier, start, end, defaultFlags, devPrivateOwner: mirror.device });
}

/** A range that asks for no faults. */
export function snapshotRange(
  mirror: Mirror,
  notifier: MmuIntervalNotifier | null,
  start: number,
  end: number,
): HmmRange {
  return hmmRange({ mm: mirror.mm, notifier, start, end, devPrivateOwner: mirror.device });
}

/** One walk under mmap_lock. A dropped lock comes back as -EBUSY, since both mean "start over". */
export function walkRange(range: HmmRange, unlockable: DeviceFault['unlockable']): number {
  const held = { locked: true };
  mmapReadLock(range.mm);
  const err = unlockable ? hmmRangeFaultUnlockable(range, held) : hmmRangeFault(range);
  if (!held.locked) return err || -EBUSY;
  mmapReadUnlock(range.mm);
  return err;
}

/** Repeats `attempt` while it gives -EBUSY, with the chosen cure. With `exclusive` it is handed mmap_lock held for write. */
export function retryWithCure(mm: Mm, attempt: (exclusive: boolean) => number): number {
  for (let failures = 0; ; failures++) {
    const cure = failures < FAILURES_BEFORE_CURE ? 'none' : driverOption('cure');
    if (cure === 'backoff')
      usleep(FIRST_BACKOFF_MICROSECONDS << Math.min(failures - FAILURES_BEFORE_CURE, MAX_BACKOFF_DOUBLINGS));
    // Every other try only: userfaultfd needs the lock dropped, which a writer cannot offer.
    const exclusive = cure === 'write-lock' && failures % 2 === 1;
    if (exclusive) mmapWriteLock(mm);
    const err = attempt(exclusive);
    if (exclusive) mmapWriteUnlock(mm);
    if (err !== -EBUSY && !(exclusive && err === -EFAULT)) return err;
  }
}

/** Maps a finished range fault. The device's own read-only pages come back as they are even for a write: that is -EFAULT. */
export function mapResults(mirror: Mirror, range: HmmRange): number {
  const refused =
    range.defaultFlags & HMM_PFN_REQ_WRITE ? range.hmmPfns.findIndex((pfn) => !(pfn & HMM_PFN_WRITE)) : -1;
  if (refused < 0) return mirror.pageTable.map(range);
  if (refused > 0) mirror.pageTable.map({ ...range, end: range.start + refused * PAGE_SIZE });
  return -EFAULT;
}

/** Takes a callback's mutex, or returns false if it may not wait for it. */
export function lockForInvalidation(lock: Mutex, range: NotifierRange): boolean {
  if (!range.blockable) return lock.trylock();
  lock.lock();
  return true;
}

/** Needs a lock that keeps other invalidations out until the flush is done: they would find no entries, and skip theirs. */
export function unmapAndFlush(mirror: Mirror, start: number, end: number, hooks?: UnmapHooks): void {
  if (mirror.pageTable.unmap(start, end, hooks) > 0) mirror.tlb.flush(start, end);
}

/** Runs `use` under mirror.lock if `mirror.notifier` has had no invalidation since `seq`; otherwise returns -EBUSY. */
export function commitIfCurrent(mirror: Mirror, seq: number, use: () => number): number {
  mirror.lock.lock();
  const err = mmuIntervalReadRetry(mirror.notifier, seq) ? -EBUSY : use();
  mirror.lock.unlock();
  return err;
}
