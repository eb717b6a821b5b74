// Faults on private hugetlb mappings, whose pages come from a pool of their own and are never split or reclaimed.
import { i32 } from '../arena/arena.js';
import { HPAGE_PAGES, HPAGE_SIZE } from '../base/page.js';
import { dropMappings, putPage } from '../frames/folio.js';
import { Zone } from '../frames/frame.js';
import { pageOf, Pte } from '../frames/pte.js';
import { addressAt, baseOf, Leaf } from '../frames/tables.js';
import { copyChecked } from '../frames/values.js';
import { allocateFrames } from '../frames/zones.js';
import { hit, Path } from '../log/paths.js';
import { prepareAnon } from '../mm/anon-prepare.js';
import { VM_UFFD_MISSING, type Vma } from '../mm/types.js';
import { mmOf } from '../mm/vma.js';
import { invalidateRangeEnd, invalidateRangeStart } from '../notifier/invalidate.js';
import { clearHuge, reuseHuge, setHuge } from '../pgtable/huge.js';
import { adoptAnon } from '../pgtable/new-anon.js';
import { lockIfSame } from '../pgtable/page-table.js';
import { outOfMemory } from '../reclaim/page-alloc.js';
import { spinLockAt, spinUnlockAt } from '../sync/spinlock.js';
import { handleUserfault } from './userfaultfd.js';
import { type Fault, FAULT_FLAG_UNSHARE, FAULT_FLAG_WRITE, rightsAfter, VM_FAULT_SIGBUS } from './vm-fault.js';

export function allocateHugetlb(): number {
  return allocateFrames(Zone.hugetlb, HPAGE_PAGES, 0) || outOfMemory();
}

/** Copies the huge page that `leaf` maps, for the table `target` to map. Needs both tables' locks. */
export function copyHuge(copy: number, leaf: number, target: number): void {
  for (let i = 0, entry = leaf + Leaf.entries; i < HPAGE_PAGES; i++, entry++) {
    i32[entry - leaf + target + Leaf.EXPECTED] = copyChecked(
      copy + i,
      pageOf(i32[entry]),
      entry,
      addressAt(leaf, entry),
    );
  }
}

function copyOnWrite(vma: Vma, leaf: number, pte: number, rights: number): number {
  const copy = allocateHugetlb();
  if (copy === 0) return VM_FAULT_SIGBUS;
  const range = invalidateRangeStart(mmOf(vma), 'clear', baseOf(leaf), baseOf(leaf) + HPAGE_SIZE);
  if (lockIfSame(leaf, leaf + Leaf.entries, pte)) {
    hit(Path.hugetlbCow);
    copyHuge(copy, leaf, leaf);
    clearHuge(leaf);
    adoptAnon(vma, baseOf(leaf), copy);
    setHuge(leaf, copy, Pte.present | rights);
    dropMappings(pageOf(pte), HPAGE_PAGES);
    spinUnlockAt(leaf);
  } else {
    putPage(copy);
  }
  invalidateRangeEnd(range);
  return 0;
}

function populateHuge(vma: Vma, leaf: number, write: boolean): number {
  prepareAnon(vma);
  const head = allocateHugetlb();
  if (head === 0) return VM_FAULT_SIGBUS;
  if (!lockIfSame(leaf, leaf + Leaf.entries, 0)) {
    putPage(head);
    return 0;
  }
  hit(Path.hugetlbFault);
  adoptAnon(vma, baseOf(leaf), head);
  setHuge(leaf, head, Pte.present | (write ? Pte.RIGHTS : Pte.anonExclusive));
  spinUnlockAt(leaf);
  return 0;
}

export function hugetlbFault(fault: Fault): number {
  const { vma, leaf } = fault;
  const write = (fault.flags & FAULT_FLAG_WRITE) !== 0;
  const rights = rightsAfter(fault);
  vma.hugetlbLock.downRead();
  spinLockAt(leaf);
  const pte = i32[leaf + Leaf.entries];
  const done =
    pte !== 0 &&
    (!(write || fault.flags & FAULT_FLAG_UNSHARE) || (pte & Pte.write) !== 0 || reuseHuge(vma, leaf, rights));
  spinUnlockAt(leaf);
  const missing = pte === 0 && (vma.flags & VM_UFFD_MISSING) !== 0;
  const result = done || missing ? 0 : pte === 0 ? populateHuge(vma, leaf, write) : copyOnWrite(vma, leaf, pte, rights);
  vma.hugetlbLock.upRead();
  return missing ? handleUserfault(fault) : result;
}
