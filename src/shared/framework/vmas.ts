// VMAs and single faults as drivers see them. Each call needs mmap_lock, and a fault a reference from mmget.
import { alignDown, PAGE_SIZE } from '../base/page.js';
import { handleRemoteFault } from '../fault/fault.js';
import { FAULT_FLAG_WRITE, VM_FAULT_SIGSEGV } from '../fault/vm-fault.js';
import { mightSleep } from '../lockdep/held.js';
import { assertUsable } from '../mm/refs.js';
import { type Mm, VM_READ, VM_WRITE, type Vma } from '../mm/types.js';
import { firstVma, mmOf, vmaAt } from '../mm/vma.js';

export function vmaLookup(mm: Mm, address: number): Vma | null {
  mm.mmapLock.assertHeld();
  return vmaAt(mm, address);
}

/** The first VMA that overlaps the range. */
export function findVmaIntersection(mm: Mm, start: number, end: number): Vma | null {
  mm.mmapLock.assertHeld();
  return firstVma(mm, start, end);
}

/** Takes FAULT_FLAG bits and returns VM_FAULT bits. */
export function handleMmFault(vma: Vma, address: number, flags: number): number {
  mightSleep();
  assertUsable(mmOf(vma));
  if (address < vma.start || address >= vma.end) throw new RangeError('the address is outside the VMA');
  if (!(vma.flags & (flags & FAULT_FLAG_WRITE ? VM_WRITE : VM_READ))) return VM_FAULT_SIGSEGV;
  return handleRemoteFault(vma, alignDown(address, PAGE_SIZE), flags);
}

/** Drops the lock that a page walk holds around `hugetlbEntry`; a fault there needs it free. */
export function hugetlbVmaUnlockRead(vma: Vma): void {
  vma.hugetlbLock.upRead();
}

export function hugetlbVmaLockRead(vma: Vma): void {
  vma.hugetlbLock.downRead();
}
