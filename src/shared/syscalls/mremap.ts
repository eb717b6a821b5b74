import { i32 } from '../arena/arena.js';
import { EFAULT, EINVAL, ENOMEM } from '../base/errno.js';
import { alignDown, alignUp, HPAGE_SIZE, isAligned, PAGE_SIZE, pmdEnd, TASK_SIZE } from '../base/page.js';
import { baseOf, ensureLeaf, entryAt, findLeaf, Leaf, leavesIn, Shape, shapeOf, SLOTS } from '../frames/tables.js';
import { hit, Path } from '../log/paths.js';
import { getFile } from '../mm/page-cache.js';
import { type Mm, offsetIn, VM_HUGETLB, VM_SPECIAL, VM_UFFD_MISSING, type Vma, vmaIsAnonymous } from '../mm/types.js';
import {
  cloneVma,
  destroyVma,
  firstVma,
  hasRoomForVmas,
  insertVma,
  lockRmap,
  mmOf,
  newVma,
  unlockRmap,
  vmaAt,
} from '../mm/vma.js';
import { invalidateRangeEnd, invalidateRangeStart } from '../notifier/invalidate.js';
import { splitHugePmd } from '../pgtable/huge.js';
import { populate, setPte } from '../pgtable/page-table.js';
import { spinLockAt, spinUnlockAt } from '../sync/spinlock.js';
import { unmapLocked } from './mmap.js';
import { mergeNeighbours } from './split-merge.js';

/** Pieces of the range that have a table, and that lie within one table on both sides of the move. */
function piecesToMove(mm: Mm, start: number, end: number, shift: number): [start: number, end: number][] {
  const pieces: [number, number][] = [];
  for (const leaf of leavesIn(mm.root, start, end)) {
    if (shapeOf(leaf) === Shape.vacant) continue;
    const last = pmdEnd(baseOf(leaf), end);
    for (let from = Math.max(start, baseOf(leaf)); from < last;) {
      const to = pmdEnd(from + shift, last + shift) - shift;
      pieces.push([from, to]);
      from = to;
    }
  }
  return pieces;
}

function moveEntries(mm: Mm, start: number, end: number, shift: number): void {
  const source = findLeaf(mm.root, start);
  const target = findLeaf(mm.root, start + shift);
  const count = (end - start) / PAGE_SIZE;
  spinLockAt(source);
  if (target !== source) spinLockAt(target, 1);
  const huge = shapeOf(source) === Shape.huge && count === SLOTS;
  if (huge) i32[target + Leaf.shape] = Shape.huge;
  else populate(target);
  for (let i = 0, from = entryAt(source, start), to = entryAt(target, start + shift); i < count; i++, from++, to++) {
    const pte = i32[from];
    if (pte === 0) continue;
    setPte(source, from, 0);
    i32[to + Leaf.EXPECTED] = i32[from + Leaf.EXPECTED];
    i32[from + Leaf.EXPECTED] = 0;
    setPte(target, to, pte);
  }
  // Linux moves a whole table by its PMD.
  if (count === SLOTS) i32[source + Leaf.shape] = Shape.vacant;
  if (target !== source) spinUnlockAt(target);
  spinUnlockAt(source);
}

/** Whether nothing is mapped below `address` in its 2 MiB. */
function startsTable(mm: Mm, address: number): boolean {
  return !firstVma(mm, alignDown(address, HPAGE_SIZE), address);
}

/** Linux widens a move down to a table's edge, if that lets it move the whole table. */
function invalidatedFrom(mm: Mm, start: number, end: number, to: number): number {
  const base = alignDown(start, HPAGE_SIZE);
  const widens =
    end >= base + HPAGE_SIZE && isAligned(to - start, HPAGE_SIZE) && startsTable(mm, start) && startsTable(mm, to);
  return widens ? base : start;
}

/** A VMA that has lost all its pages lets go of its AnonVma, so walks for those pages no longer come to it. */
function renew(old: Vma): void {
  const vma = newVma(mmOf(old), old.start, old.end, old.file ? old.offset : old.start, old.flags);
  vma.file = old.file && getFile(old.file);
  destroyVma(old);
  insertVma(vma);
}

function move(mm: Mm, start: number, end: number, to: number, keepSource: boolean): number {
  const source = vmaAt(mm, start);
  if (!source || end > source.end) return -EFAULT;
  const shift = to - start;
  const pieces = piecesToMove(mm, start, end, shift);
  // All that can fail comes first, so there is never a half-done move to undo.
  if (!hasRoomForVmas(mm) || pieces.some(([from]) => ensureLeaf(mm.root, from + shift, mm.$ref) === 0)) return -ENOMEM;

  const offset = vmaIsAnonymous(source) && !source.anon ? to : offsetIn(source, start);
  const moved = cloneVma(source, mm, to, end + shift, offset);
  insertVma(moved);
  const range = invalidateRangeStart(
    mm,
    source.flags & VM_HUGETLB ? 'clear' : 'unmap',
    invalidatedFrom(mm, start, end, to),
    end,
  );
  for (const [from, until] of pieces) {
    if (until - from < HPAGE_SIZE) splitHugePmd(mm, from);
    // A reverse-map walk could otherwise look at the new place before the move and the old one after it.
    lockRmap(moved);
    moveEntries(mm, from, until, shift);
    unlockRmap(moved);
  }
  invalidateRangeEnd(range);

  // With no remap event to tell the handler, the registration is dropped, and such a VMA joins no neighbour.
  if (moved.flags & VM_UFFD_MISSING) moved.flags &= ~VM_UFFD_MISSING;
  else mergeNeighbours(moved);
  hit(Path.mremap);
  if (!keepSource) return unmapLocked(mm, start, end);
  const emptied = vmaAt(mm, start) as Vma;
  if (emptied.start === start && emptied.end === end) renew(emptied);
  return 0;
}

function remapLocked(mm: Mm, start: number, end: number, to: number, keepSource: boolean): number {
  const vma = vmaAt(mm, start);
  if (!vma) return -EFAULT;
  if (keepSource && vma.flags & (VM_HUGETLB | VM_SPECIAL)) return -EINVAL;
  const hugetlb = (vma.flags & VM_HUGETLB) !== 0;
  if (hugetlb && !(isAligned(start, HPAGE_SIZE) && isAligned(to, HPAGE_SIZE))) return -EINVAL;
  const length = hugetlb ? alignUp(end - start, HPAGE_SIZE) : end - start;
  if (to + length > TASK_SIZE || (start < to + length && to < start + length)) return -EINVAL;
  return unmapLocked(mm, to, to + length) || move(mm, start, start + length, to, keepSource);
}

/** MREMAP_FIXED at the same size; `keepSource` is MREMAP_DONTUNMAP. */
export function mremap(mm: Mm, start: number, end: number, to: number, keepSource: boolean = false): number {
  if (end <= start) return -EINVAL;
  let error = mm.mmapLock.downWriteKillable();
  if (error) return error;
  error = remapLocked(mm, start, end, to, keepSource);
  mm.mmapLock.upWrite();
  return error;
}
