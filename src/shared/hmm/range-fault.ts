// The three entry points of the range fault.
import { cpu, kernel, settings } from '../actor/cpu.js';
import { excuse } from '../actor/excuses.js';
import { EBUSY, EFAULT, EINTR, EPERM } from '../base/errno.js';
import { PAGE_SIZE, pagesIn } from '../base/page.js';
import { handleRemoteFault } from '../fault/fault.js';
import { faultErrno } from '../fault/gup.js';
import {
  FAULT_FLAG_ALLOW_RETRY,
  FAULT_FLAG_KILLABLE,
  FAULT_FLAG_WRITE,
  VM_FAULT_COMPLETED,
  VM_FAULT_ERROR,
  VM_FAULT_RETRY,
} from '../fault/vm-fault.js';
import { mightSleep } from '../lockdep/held.js';
import { hit, Path } from '../log/paths.js';
import { answer, remark } from '../log/remarks.js';
import { mmapReadUnlock } from '../mm/mmap-lock.js';
import { assertUsable } from '../mm/refs.js';
import { VM_WRITE, type Vma } from '../mm/types.js';
import { vmaAt } from '../mm/vma.js';
import { isStale, mmuIntervalReadBegin } from '../notifier/sequence.js';
import { walkTables } from '../pgtable/walk.js';
import { expectWorkOn } from '../sched/progress.js';
import { fatalSignalPending } from '../sched/wait.js';
import { jiffies } from '../sync/time.js';
import { describeRequests, describeResults } from './describe.js';
import { FAULT_NEEDED, Inspection } from './inspect.js';
import { assertPageRange, HMM_PFN_VALID, type HmmRange } from './range.js';

const LOCK_DROPPED = 1;

function faultSpan(range: HmmRange, walk: Inspection, baseFlags: number): number {
  const vma = vmaAt(range.mm, walk.cursor) as Vma;
  if (walk.faultWrite && !(vma.flags & VM_WRITE)) return -EPERM;
  const flags = baseFlags | (walk.faultWrite ? FAULT_FLAG_WRITE : 0);
  for (let address = walk.cursor; address < walk.faultEnd; address += PAGE_SIZE) {
    const result = handleRemoteFault(vma, address, flags);
    if (result & (VM_FAULT_RETRY | VM_FAULT_COMPLETED)) return LOCK_DROPPED;
    if (result & VM_FAULT_ERROR) return kernel().rangeFaultTellsNoMemory ? faultErrno(result) : -EFAULT;
  }
  return 0;
}

function walkAndFault(range: HmmRange, walk: Inspection, faultFlags: number): number {
  for (;;) {
    if (range.notifier && isStale(range.notifier, range.notifierSeq)) {
      hit(Path.rangeFaultBusy);
      return -EBUSY;
    }
    let result = walkTables(range.mm, walk.cursor, range.end, walk);
    if (result === 0) return 0;
    if (result === FAULT_NEEDED) result = faultSpan(range, walk, faultFlags);
    if (result !== 0 && result !== -EBUSY) return result;
  }
}

function rangeFault(range: HmmRange, faultFlags: number): number {
  mightSleep();
  assertUsable(range.mm);
  assertPageRange(range.start, range.end);
  const pages = pagesIn(range.start, range.end);
  if (range.hmmPfns.length < pages)
    throw new RangeError(`hmmPfns has ${range.hmmPfns.length} slots for ${pages} pages`);
  expectWorkOn(pages);
  if (settings.tracing) remark('api', `hmmRangeFault ${describeRequests(range)}`);
  const walk = new Inspection(range);
  const result = walkAndFault(range, walk, faultFlags);
  cpu.hasResults = result === 0;
  if (result === 0 && settings.tracing) remark('api', `hmmRangeFault gives ${describeResults(range)}`);
  // On a kernel stack the slots that were not reached would hold junk, and a caller that uses them must not get lucky.
  if (result !== 0 && range.pfnFlagsMask === 0)
    range.hmmPfns.fill(HMM_PFN_VALID, pagesIn(range.start, walk.cursor), pages);
  return answer('hmmRangeFault', result);
}

/**
 * Needs mmap_lock and never drops it. Returns 0, -EBUSY if the sequence went stale, -EFAULT for a hole, a special
 * mapping or a page that userfaultfd has yet to supply, -EPERM for a write to read-only memory, or -ENOMEM,
 * for which 6.12 gives -EFAULT.
 */
export function hmmRangeFault(range: HmmRange): number {
  return rangeFault(range, 0);
}

/**
 * Needs mmap_lock for read, and sets `held.locked` to whether it still has it. After a drop it returns 0 or -EINTR
 * and no result is valid: take a new sequence and the lock, and start over.
 */
export function hmmRangeFaultUnlockable(range: HmmRange, held: { locked: boolean }): number {
  const result = rangeFault(range, FAULT_FLAG_ALLOW_RETRY | FAULT_FLAG_KILLABLE);
  held.locked = result !== LOCK_DROPPED;
  if (held.locked) return result;
  const error = answer('hmmRangeFault', fatalSignalPending() ? -EINTR : 0);
  if (error === 0 && settings.tracing) remark('api', 'hmmRangeFault returns 0, with locked = false and no results');
  return error;
}

/**
 * Takes mmap_lock and `range.notifierSeq` itself, and retries. The timeout, in milliseconds or 0 for none, bounds
 * only retries for invalidations: it starts again after each lock drop. The caller still checks the sequence.
 */
export function hmmRangeFaultUnlockedTimeout(range: HmmRange, timeout: number): number {
  const { mm, notifier } = range;
  if (!notifier) throw new TypeError('hmmRangeFaultUnlockedTimeout needs a range with a notifier');
  const held = { locked: false };
  for (let deadline = Infinity; ;) {
    if (!held.locked && timeout > 0) deadline = jiffies() + timeout;
    range.notifierSeq = mmuIntervalReadBegin(notifier);
    if (mm.mmapLock.downReadKillable() !== 0) return -EINTR;
    if (mm.unstable || (timeout > 0 && jiffies() > deadline)) {
      excuse();
      mm.mmapLock.upRead();
      return answer('hmmRangeFaultUnlockedTimeout', mm.unstable ? -EFAULT : -EBUSY);
    }
    const error = hmmRangeFaultUnlockable(range, held);
    if (held.locked) mmapReadUnlock(mm);
    if (held.locked ? error !== -EBUSY : error !== 0) return error;
  }
}
