// VMAs and single faults as drivers see them. Each call needs mmap_lock, and a fault a reference from mmget.
import { settings } from '../actor/cpu.js';
import { alignDown, describePage, describeRange, PAGE_SIZE } from '../base/page.js';
import { handleRemoteFault } from '../fault/fault.js';
import { describeFaultResult, FAULT_FLAG_WRITE, VM_FAULT_SIGSEGV } from '../fault/vm-fault.js';
import { mightSleep } from '../lockdep/held.js';
import { remark } from '../log/remarks.js';
import { nameOf } from '../memory/names.js';
import { assertUsable } from '../mm/refs.js';
import { type Mm, VM_READ, VM_WRITE, type Vma } from '../mm/types.js';
import { firstVma, mmOf, vmaAt } from '../mm/vma.js';

function found(call: string, start: number, end: number, vma: Vma | null): Vma | null {
  if (settings.tracing)
    remark(
      'api',
      `${call} ${describeRange(start, end)}: ${vma ? `${nameOf(vma)}, ${describeRange(vma.start, vma.end)}` : 'null'}`,
    );
  return vma;
}

export function vmaLookup(mm: Mm, address: number): Vma | null {
  mm.mmapLock.assertHeld();
  return found('vmaLookup', address, address, vmaAt(mm, address));
}

/** The first VMA that overlaps the range. */
export function findVmaIntersection(mm: Mm, start: number, end: number): Vma | null {
  mm.mmapLock.assertHeld();
  return found('findVmaIntersection', start, end, firstVma(mm, start, end));
}

/** Takes FAULT_FLAG bits and returns VM_FAULT bits. */
export function handleMmFault(vma: Vma, address: number, flags: number): number {
  mightSleep();
  assertUsable(mmOf(vma));
  if (address < vma.start || address >= vma.end) throw new RangeError('the address is outside the VMA');
  if (settings.tracing)
    remark('api', `handleMmFault ${describePage(address)} for ${flags & FAULT_FLAG_WRITE ? 'write' : 'read'}`);
  const isAllowed = vma.flags & (flags & FAULT_FLAG_WRITE ? VM_WRITE : VM_READ);
  const result = isAllowed ? handleRemoteFault(vma, alignDown(address, PAGE_SIZE), flags) : VM_FAULT_SIGSEGV;
  if (result !== 0 && settings.tracing) remark('error', `handleMmFault returns ${describeFaultResult(result)}`);
  return result;
}

/** Drops the lock that a page walk holds around `hugetlbEntry`; a fault there needs it free. */
export function hugetlbVmaUnlockRead(vma: Vma): void {
  vma.hugetlbLock.upRead();
}

export function hugetlbVmaLockRead(vma: Vma): void {
  vma.hugetlbLock.downRead();
}
