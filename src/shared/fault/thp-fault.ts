// Faults on transparent huge pages.
import { HPAGE_PAGES } from '../base/page.js';
import { putPage } from '../frames/folio.js';
import { Pfn, Zone } from '../frames/frame.js';
import { Pte } from '../frames/pte.js';
import { baseOf, Shape, shapeOf } from '../frames/tables.js';
import { allocateFrames } from '../frames/zones.js';
import { hit, Path } from '../log/paths.js';
import { prepareAnon } from '../mm/anon-prepare.js';
import { coversTable, VM_HUGEPAGE, VM_UFFD_MISSING, vmaIsAnonymous } from '../mm/types.js';
import { mmOf } from '../mm/vma.js';
import { reuseHuge, setHuge, splitHugePmd } from '../pgtable/huge.js';
import { adoptAnon, ownedBits } from '../pgtable/new-anon.js';
import { lockIfSame } from '../pgtable/page-table.js';
import { spinLockAt, spinUnlockAt } from '../sync/spinlock.js';
import { handleUserfault } from './userfaultfd.js';
import { type Fault, FAULT_FLAG_WRITE, isReaped, rightsAfter, VM_FAULT_FALLBACK } from './vm-fault.js';

export function hugeAnonymousFault(fault: Fault): number {
  const { vma, address, leaf } = fault;
  if (!(vma.flags & VM_HUGEPAGE) || !vmaIsAnonymous(vma) || !coversTable(vma, address)) return VM_FAULT_FALLBACK;
  prepareAnon(vma);
  if (vma.flags & VM_UFFD_MISSING) return handleUserfault(fault);
  const write = (fault.flags & FAULT_FLAG_WRITE) !== 0;
  const head = write ? allocateFrames(Zone.system, HPAGE_PAGES, 0) : Pfn.hugeZero;
  if (head === 0) return VM_FAULT_FALLBACK;
  spinLockAt(leaf);
  const vacant = shapeOf(leaf) === Shape.vacant && !isReaped(vma);
  if (vacant) {
    hit(write ? Path.thpFault : Path.hugeZeroPage);
    if (write) adoptAnon(vma, baseOf(leaf), head);
    setHuge(leaf, head, write ? ownedBits(vma) | Pte.anonExclusive : Pte.present);
  }
  spinUnlockAt(leaf);
  if (!vacant) putPage(head);
  return 0;
}

/** Handles a write to a read-only huge mapping. False means that it is now ordinary entries, for the caller to copy one. */
export function reuseOrSplitHuge(fault: Fault): boolean {
  const { vma, address, leaf, entry, pte } = fault;
  if (!lockIfSame(leaf, entry, pte)) return true;
  const reused = shapeOf(leaf) === Shape.huge && reuseHuge(vma, leaf, rightsAfter(fault));
  spinUnlockAt(leaf);
  if (!reused) splitHugePmd(mmOf(vma), address);
  return reused || shapeOf(leaf) !== Shape.ptes;
}
