// Transparent huge pages: their faults, and splitting their mappings.
import { hit, Path } from '../check/paths.js';
import { i32 } from '../memory/arena.js';
import { invalidateRangeEnd, invalidateRangeStart } from '../notifier/invalidate.js';
import { alignDown, HPAGE_PAGES, HPAGE_SIZE } from '../page.js';
import { spinLockAt, spinUnlockAt } from '../sync/spinlock.js';
import { adoptAnon, ownedBits } from './anon-fault.js';
import { prepareAnon } from './anon-vma.js';
import { putPage, refsOf } from './folio.js';
import { isCounted, Pfn, Zone } from './frame.js';
import { lockIfSame, setPte } from './page-table.js';
import { makePte, pageOf, Pte } from './pte.js';
import { baseOf, findLeaf, Leaf, Shape, shapeOf, SLOTS } from './tables.js';
import { type Mm, VM_HUGEPAGE, VM_UFFD_MISSING, type Vma, vmaIsAnonymous } from './types.js';
import { handleUserfault } from './userfaultfd.js';
import { type Fault, FAULT_FLAG_WRITE, isReaped, VM_FAULT_FALLBACK } from './vm-fault.js';
import { mmOf } from './vma.js';
import { allocateFrames } from './zones.js';

/** Maps a whole folio. Needs the table's lock. */
export function setHuge(leaf: number, head: number, bits: number): void {
  i32[leaf + Leaf.shape] = Shape.huge;
  for (let i = 0; i < SLOTS; i++) setPte(leaf, leaf + Leaf.entries + i, makePte(head + i, bits));
}

/** Empties a huge mapping for the moment, so that no CPU reads the old pages once another can write to the new ones. */
export function clearHuge(leaf: number): void {
  for (let i = 0; i < SLOTS; i++) setPte(leaf, leaf + Leaf.entries + i, 0);
}

export function coversTable(vma: Vma, address: number): boolean {
  const base = alignDown(address, HPAGE_SIZE);
  return base >= vma.start && base + HPAGE_SIZE <= vma.end;
}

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

/** Turns the huge mapping at `address`, if there is one, into ordinary entries. The folio stays whole. */
export function splitHugePmd(mm: Mm, address: number): void {
  const leaf = findLeaf(mm.root, address);
  if (leaf === 0 || shapeOf(leaf) !== Shape.huge) return;
  const range = invalidateRangeStart(mm, 'clear', baseOf(leaf), baseOf(leaf) + HPAGE_SIZE);
  spinLockAt(leaf);
  if (shapeOf(leaf) === Shape.huge) {
    hit(Path.pmdSplit);
    const first = leaf + Leaf.entries;
    const pte = i32[first];
    if (!isCounted(pageOf(pte))) {
      for (let entry = first; entry < first + SLOTS; entry++)
        setPte(leaf, entry, makePte(Pfn.zero, pte & (Pte.KIND | Pte.protNone)));
    }
    i32[leaf + Leaf.shape] = Shape.ptes;
  }
  spinUnlockAt(leaf);
  invalidateRangeEnd(range);
}

/** Makes a huge mapping writable if no one else has its folio. Needs the table's lock. */
export function reuseHuge(leaf: number): boolean {
  const pte = i32[leaf + Leaf.entries];
  const head = pageOf(pte);
  if (!isCounted(head) || !(pte & Pte.anonExclusive || refsOf(head) === HPAGE_PAGES)) return false;
  hit(Path.cowReuse);
  setHuge(leaf, head, Pte.present | Pte.RIGHTS);
  return true;
}

/** Handles a write to a read-only huge mapping. False means that it is now ordinary entries, for the caller to copy one. */
export function reuseOrSplitHuge({ vma, address, leaf, entry, pte }: Fault): boolean {
  if (!lockIfSame(leaf, entry, pte)) return true;
  const reused = shapeOf(leaf) === Shape.huge && reuseHuge(leaf);
  spinUnlockAt(leaf);
  if (!reused) splitHugePmd(mmOf(vma), address);
  return reused || shapeOf(leaf) !== Shape.ptes;
}
