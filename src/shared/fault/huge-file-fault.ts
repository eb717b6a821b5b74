// Mapping the huge folios that MADV_COLLAPSE leaves in a file.
import { HPAGE_PAGES, HPAGE_SIZE, isAligned } from '../base/page.js';
import { addMappings, putPage, unlockFolio } from '../frames/folio.js';
import { folioPages } from '../frames/frame.js';
import { kindOf, pageOf, Pte } from '../frames/pte.js';
import { findLeaf, Leaf, Shape, shapeOf } from '../frames/tables.js';
import { lookUp } from '../mm/page-cache.js';
import { coversTable, type File, offsetIn, VM_SHARED, type Vma } from '../mm/types.js';
import { setHuge } from '../pgtable/huge.js';
import { ownedBits } from '../pgtable/new-anon.js';
import { spinLockAt, spinUnlockAt } from '../sync/spinlock.js';
import {
  type Fault,
  FAULT_FLAG_WRITE,
  isReaped,
  lockFolioOrRetry,
  VM_FAULT_FALLBACK,
  VM_FAULT_RETRY,
} from './vm-fault.js';

/** Whether one PMD of the VMA could map the file's 2 MiB around `address`. */
export function fitsHugeFolio(vma: Vma, address: number): boolean {
  return vma.file !== null && coversTable(vma, address) && isAligned(vma.start - vma.offset, HPAGE_SIZE);
}

/** A reference to the file's huge folio at `offset`, or 0 if it has none there. */
export function findHugeFolio(file: File, offset: number): number {
  const leaf = findLeaf(file.root, offset);
  const stored = leaf === 0 ? 0 : lookUp(file, leaf + Leaf.entries);
  if (kindOf(stored) !== Pte.present) return 0;
  if (folioPages(pageOf(stored)) > 1) return pageOf(stored);
  putPage(pageOf(stored));
  return 0;
}

/** tmpfs wants no notice of writes, so even a read maps a shared page writable, and leaves it clean. */
export function cachedBits(vma: Vma): number {
  return ownedBits(vma) & (vma.flags & VM_SHARED ? ~0 : ~Pte.write);
}

/** Needs the folio's lock and the table's. */
export function mapHugeFolio(vma: Vma, leaf: number, head: number): void {
  addMappings(head, HPAGE_PAGES);
  setHuge(leaf, head, cachedBits(vma));
}

export function hugeFileFault(fault: Fault): number {
  const { vma, address, leaf } = fault;
  const copies = fault.flags & FAULT_FLAG_WRITE && !(vma.flags & VM_SHARED);
  const head = copies || !fitsHugeFolio(vma, address) ? 0 : findHugeFolio(vma.file as File, offsetIn(vma, address));
  if (head === 0) return VM_FAULT_FALLBACK;
  const locked = lockFolioOrRetry(fault, head);
  if (locked) {
    spinLockAt(leaf);
    if (shapeOf(leaf) === Shape.vacant && !isReaped(vma)) mapHugeFolio(vma, leaf, head);
    spinUnlockAt(leaf);
    unlockFolio(head);
  }
  putPage(head);
  return locked ? 0 : VM_FAULT_RETRY;
}
