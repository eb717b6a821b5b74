// The CPU's loads and stores: a walk without locks, as the hardware does it, and a fault when that fails.
import { settings } from '../actor/cpu.js';
import { rawLock, rawUnlock } from '../actor/raw-lock.js';
import { i32 } from '../arena/arena.js';
import { alignDown, describePage, PAGE_SIZE, TASK_SIZE } from '../base/page.js';
import { readBytes, valueOf, writeBytes } from '../frames/contents.js';
import { markEntryDirty } from '../frames/folio.js';
import { Frame, frameAt } from '../frames/frame.js';
import { cpuMay, kindOf, pageOf, Pte } from '../frames/pte.js';
import { baseOf, entryAt, findLeaf, Leaf } from '../frames/tables.js';
import { Touch, touchPage } from '../frames/values.js';
import { mightSleep } from '../lockdep/held.js';
import { mightLock } from '../lockdep/lockdep.js';
import { Ev } from '../log/events.js';
import { hit, Path } from '../log/paths.js';
import { remark } from '../log/remarks.js';
import { assertUsable, hasUsers } from '../mm/refs.js';
import { type Mm, VM_READ, VM_WRITE } from '../mm/types.js';
import { vmaAt } from '../mm/vma.js';
import { point } from '../sched/point.js';
import { fatalSignalPending } from '../sched/wait.js';
import { Lock } from '../sync/lock.js';
import { handleFault } from './fault.js';
import {
  FAULT_FLAG_ALLOW_RETRY,
  FAULT_FLAG_KILLABLE,
  FAULT_FLAG_WRITE,
  VM_FAULT_COMPLETED,
  VM_FAULT_ERROR,
  VM_FAULT_RETRY,
  VM_FAULT_SIGSEGV,
} from './vm-fault.js';

/** Returns VM_FAULT bits: an error, VM_FAULT_RETRY for a fatal signal, or 0 to try the access again. */
function userFault(mm: Mm, address: number, write: boolean): number {
  const { mmapLock } = mm;
  if (mmapLock.downReadKillable() !== 0) return VM_FAULT_RETRY;
  if (!hasUsers(mm)) assertUsable(mm);
  const vma = vmaAt(mm, address);
  const result =
    vma && vma.flags & (write ? VM_WRITE : VM_READ)
      ? handleFault(vma, address, FAULT_FLAG_ALLOW_RETRY | FAULT_FLAG_KILLABLE | (write ? FAULT_FLAG_WRITE : 0))
      : VM_FAULT_SIGSEGV;
  if (result & VM_FAULT_RETRY) return fatalSignalPending() ? VM_FAULT_RETRY : 0;
  if (!(result & VM_FAULT_COMPLETED)) mmapLock.upRead();
  return result & VM_FAULT_ERROR;
}

/** The entry that maps the page, with the frame's data lock held; or else what `userFault` gave, negated. */
function translate(mm: Mm, address: number, write: boolean): number {
  for (let faults = 0; ;) {
    point(write ? Ev.cpuStore : Ev.cpuLoad, 0, address);
    const leaf = findLeaf(mm.root, address);
    const entry = entryAt(leaf, address);
    const pte = leaf === 0 ? 0 : i32[entry];
    if (!cpuMay(pte, write)) {
      if (kindOf(pte) === Pte.devicePrivate && faults++ > 0) hit(Path.busyRetries);
      const result = userFault(mm, address, write);
      if (result !== 0) return -result;
      continue;
    }
    // Whoever takes the entry away then waits for this lock, so an entry seen under it is good until it is dropped.
    const dataLock = frameAt(pageOf(pte)) + Frame.dataLock;
    rawLock(dataLock);
    const base = baseOf(leaf);
    if (i32[leaf + Leaf.owner] === mm.$ref && base <= address && address - base < 2 ** 21 && i32[entry] === pte) {
      accessed.page = pageOf(pte);
      return entry;
    }
    rawUnlock(dataLock);
  }
}

/** The page of the last translation, and the value that the last access found. */
export const accessed = { page: 0, value: 0 };

/** Touches the page's first word. Returns 0 or VM_FAULT bits, where VM_FAULT_RETRY means killed. */
export function cpuAccess(mm: Mm, address: number, touch: Touch, operand: number): number {
  const entry = translate(mm, address, touch !== Touch.load);
  if (entry < 0) return -entry;
  const { page } = accessed;
  accessed.value = touchPage(page, entry, address, touch, operand);
  if (touch !== Touch.load) markEntryDirty(page);
  rawUnlock(frameAt(page) + Frame.dataLock);
  return 0;
}

/** Returns how many bytes were left undone. */
function copyUser(mm: Mm, address: number, data: Uint8Array, write: boolean): number {
  if (settings.checks) {
    mightSleep();
    mightLock(i32[mm.mmapLock.$at + Lock.label]);
  }
  if (!(address >= 0 && address + data.length <= TASK_SIZE)) return data.length;
  for (let done = 0; done < data.length;) {
    const base = alignDown(address + done, PAGE_SIZE);
    const offset = address + done - base;
    const piece = data.subarray(done, done + PAGE_SIZE - offset);
    const entry = translate(mm, base, write);
    if (entry < 0) return data.length - done;
    const { page } = accessed;
    const before = touchPage(page, entry, base, Touch.load, 0);
    if (write) {
      writeBytes(page, offset, piece);
      const after = valueOf(page);
      i32[frameAt(page) + Frame.value] = before;
      touchPage(page, entry, base, Touch.store, after);
      markEntryDirty(page);
    } else {
      readBytes(page, offset, piece);
    }
    rawUnlock(frameAt(page) + Frame.dataLock);
    done += piece.length;
  }
  return 0;
}

function uncopied(bytes: number): number {
  if (bytes > 0 && settings.tracing) remark('error', `${bytes} bytes were not copied`);
  return bytes;
}

/** May fault, and so take mmap_lock. Returns the number of bytes not copied. */
export function copyToUser(mm: Mm, address: number, data: Uint8Array): number {
  if (settings.tracing) remark('api', `copyToUser at ${describePage(address)}`);
  return uncopied(copyUser(mm, address, data, true));
}

/** May fault, and so take mmap_lock. Returns the number of bytes not copied. */
export function copyFromUser(mm: Mm, into: Uint8Array, address: number): number {
  if (settings.tracing) remark('api', `copyFromUser at ${describePage(address)}`);
  return uncopied(copyUser(mm, address, into, false));
}
