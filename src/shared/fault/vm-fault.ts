// What fault handlers are given and what they return.
import { lockFolio, trylockFolio, unlockFolio } from '../frames/folio.js';
import { Pte } from '../frames/pte.js';
import { VM_SHARED, type Vma } from '../mm/types.js';
import { mmOf } from '../mm/vma.js';
import { lockIfSame } from '../pgtable/page-table.js';
import { spinUnlockAt } from '../sync/spinlock.js';

export const FAULT_FLAG_WRITE: number = 1;
/** The handler may drop mmap_lock, which must be held for read. */
export const FAULT_FLAG_ALLOW_RETRY: number = 4;
export const FAULT_FLAG_KILLABLE: number = 16;

/** Inside the machine only: give the mapping a page of its own, as a write would, but no right to write. */
export const FAULT_FLAG_UNSHARE: number = 0x400;

export const VM_FAULT_OOM: number = 1;
export const VM_FAULT_SIGBUS: number = 2;
export const VM_FAULT_SIGSEGV: number = 0x40;
/** mmap_lock was dropped, and the fault must be tried again. */
export const VM_FAULT_RETRY: number = 0x400;
/** mmap_lock was dropped after the fault was done. */
export const VM_FAULT_COMPLETED: number = 0x4000;
export const VM_FAULT_ERROR: number = VM_FAULT_OOM | VM_FAULT_SIGBUS | VM_FAULT_SIGSEGV;
/** Inside the machine only: the huge fault was not possible. */
export const VM_FAULT_FALLBACK: number = 0x800;

export interface Fault {
  vma: Vma;
  address: number;
  flags: number;
  leaf: number;
  entry: number;
  /** What the entry held when it was read without the lock. */
  pte: number;
}

/** The bits that an entry gets once its page is the mapping's own. */
export function rightsAfter({ flags }: Fault): number {
  return flags & FAULT_FLAG_UNSHARE ? Pte.anonExclusive : Pte.RIGHTS;
}

/** Whether the OOM reaper may have emptied the VMA, so that an empty entry no longer means a page never written. */
export function isReaped(vma: Vma): boolean {
  return mmOf(vma).unstable && !(vma.flags & VM_SHARED);
}

/** Takes the table's lock if the fault may fill its entry. */
export function lockIfEmpty({ vma, leaf, entry }: Fault): boolean {
  if (!lockIfSame(leaf, entry, 0)) return false;
  if (!isReaped(vma)) return true;
  spinUnlockAt(leaf);
  return false;
}

/** Drops mmap_lock before a long wait, if that is allowed. The VMA and its tables must not be touched afterwards. */
export function dropLockToWait({ vma, flags }: Fault): boolean {
  if (!(flags & FAULT_FLAG_ALLOW_RETRY)) return false;
  mmOf(vma).mmapLock.upRead();
  return true;
}

/** Locks a folio that the caller has a reference to. False means that mmap_lock was dropped instead. */
export function lockFolioOrRetry(fault: Fault, page: number): boolean {
  if (trylockFolio(page)) return true;
  if (!dropLockToWait(fault)) return lockFolio(page);
  if (lockFolio(page, (fault.flags & FAULT_FLAG_KILLABLE) !== 0)) unlockFolio(page);
  return false;
}

export function describeFaultResult(result: number): string {
  const bits = { VM_FAULT_OOM, VM_FAULT_SIGBUS, VM_FAULT_SIGSEGV, VM_FAULT_RETRY, VM_FAULT_COMPLETED };
  return (
    Object.entries(bits)
      .flatMap(([name, bit]) => (result & bit ? name : []))
      .join(' | ') || String(result)
  );
}
