// A driver that mirrors a process's memory into a device. Check it after each change:
//
//   npx --no -- mirrorlab stress --driver FILE     random load on real threads
//   npx --no -- mirrorlab hunt --driver FILE       a search for races, with a replay file for each finding
//
// Names are the kernel's in camelCase, and errors are negative errnos; docs/api.md in the package lists them all.
// Callbacks run on many threads at once. Each thread has its own copy of this module, so state belongs in
// `fields`, which are in shared memory. Addresses have 47 bits: keep |, & and << away from them.
import {
  defineDriver,
  type DeviceFault,
  EBUSY,
  EFAULT,
  HMM_PFN_REQ_FAULT,
  HMM_PFN_REQ_WRITE,
  hmmRange,
  hmmRangeFaultUnlockable,
  int,
  type Mirror,
  mmapReadLock,
  mmapReadUnlock,
  mmgetNotZero,
  mmput,
  mmuIntervalReadBegin,
  mmuIntervalReadRetry,
  mmuIntervalSetSeq,
  type NotifierRange,
  PAGE_SIZE,
} from 'mirrorlab';

const PAGES_PER_FAULT = 64;

// A mirror is one process on one device. It comes with mm, lock, notifier, pageTable, tlb and queues; these are added.
// Here mirror.lock guards the device page table, the notifier's sequence and this counter.
const fields = { retries: int };
type MyMirror = Mirror<typeof fields>;

export default defineDriver({
  name: 'my-driver',
  fields,

  // The CPU side is about to change `range`. Once this returns, the device must not be able to reach the old pages.
  // It runs on whichever thread makes the change: munmap, reclaim, fork, or a fault of this very driver.
  invalidate(mirror: MyMirror, range: NotifierRange, seq: number): boolean {
    if (range.blockable) mirror.lock.lock();
    else if (!mirror.lock.trylock()) return false;

    // Tells any fault in progress that the pages it has found are stale.
    mmuIntervalSetSeq(mirror.notifier, seq);
    // The TLB keeps a translation after its entry is gone, until it is flushed.
    if (mirror.pageTable.unmap(range.start, range.end) > 0) mirror.tlb.flush(range.start, range.end);
    mirror.lock.unlock();
    return true;
  },

  // The device found no translation at fault.start. Map at least that page, or return an error.
  fault(mirror: MyMirror, fault: DeviceFault): number {
    // The process may have exited; if not, this keeps its address space.
    if (!mmgetNotZero(mirror.mm)) return -EFAULT;
    const end = Math.min(fault.end, fault.start + PAGES_PER_FAULT * PAGE_SIZE);
    const err = this.mapRange(mirror, fault.start, end, fault.write);
    mmput(mirror.mm);
    return err;
  },

  // Any further function is a part of your own, which a driver derived from this one can override.
  mapRange(mirror: MyMirror, start: number, end: number, write: boolean): number {
    const defaultFlags = HMM_PFN_REQ_FAULT | (write ? HMM_PFN_REQ_WRITE : 0);
    const range = hmmRange({ notifier: mirror.notifier, start, end, defaultFlags });

    for (;;) {
      // 1. Take the sequence. This waits out an invalidation, so mirror.lock must not be held.
      range.notifierSeq = mmuIntervalReadBegin(mirror.notifier);

      // 2. Fault the pages in. Slow I/O or userfaultfd may drop mmap_lock, and then no result is valid.
      const held = { locked: true };
      mmapReadLock(mirror.mm);
      const err = hmmRangeFaultUnlockable(range, held);
      if (held.locked) mmapReadUnlock(mirror.mm);
      if (err < 0 && err !== -EBUSY) return err;
      if (err < 0 || !held.locked) continue;

      // 3. Nothing holds the pages, so map them only if no invalidation has come since step 1.
      mirror.lock.lock();
      if (mmuIntervalReadRetry(mirror.notifier, range.notifierSeq)) {
        mirror.retries++;
        mirror.lock.unlock();
        continue;
      }
      const mapped = mirror.pageTable.map(range);
      mirror.lock.unlock();
      return mapped;
    }
  },

  // The workload uses whatever else is here: open, close, snapshot, migrate with migrateToRam, exclusive, ioctls.
  // To change one part of a built-in design instead, see deriveDriver.
});
