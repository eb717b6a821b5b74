import { i32 } from '../arena/arena.js';
import { ENOMEM } from '../base/errno.js';
import { kindOf, Pte } from '../frames/pte.js';
import { endEntry, firstEntry, leavesIn, pmdTablesIn, Shape, shapeOf } from '../frames/tables.js';
import {
  type Mm,
  VM_ACCESS,
  VM_ACCOUNT,
  VM_HUGETLB,
  VM_READ,
  VM_SHARED,
  VM_WRITE,
  type Vma,
  vmaIsAnonymous,
} from '../mm/types.js';
import { forEachPiece, mappedUpTo, mmOf } from '../mm/vma.js';
import { invalidateRangeEnd, invalidateRangeStart } from '../notifier/invalidate.js';
import { setPte } from '../pgtable/page-table.js';
import { spinLockAt, spinUnlockAt } from '../sync/spinlock.js';
import { changeFlags } from './split-merge.js';

/** Only a present entry can gain the right to write here; any other kind loses it, whatever the new flags. */
function reprotect(pte: number, flags: number): number {
  const plain = pte & ~(Pte.write | Pte.protNone);
  if (kindOf(pte) !== Pte.present) return plain;
  if (!(flags & VM_READ)) return plain | Pte.protNone;
  const mayWrite = flags & VM_SHARED || (pte & Pte.anonExclusive && !(flags & VM_HUGETLB));
  return flags & VM_WRITE && mayWrite ? plain | Pte.write : plain;
}

function changeProtection(vma: Vma): void {
  const { start, end, flags } = vma;
  const mm = mmOf(vma);
  const from = flags & VM_HUGETLB ? start : pmdTablesIn(mm.root, start, end).at(0);
  if (from === undefined) return;
  const range = invalidateRangeStart(mm, 'protection-vma', from, end);
  for (const leaf of leavesIn(mm.root, start, end)) {
    if (shapeOf(leaf) === Shape.vacant) continue;
    spinLockAt(leaf);
    for (let entry = firstEntry(leaf, start), last = endEntry(leaf, end); entry < last; entry++) {
      const pte = reprotect(i32[entry], flags);
      if (pte !== i32[entry]) setPte(leaf, entry, pte);
    }
    spinUnlockAt(leaf);
  }
  invalidateRangeEnd(range);
}

/** Commit accounting shows only in which VMAs may merge. */
function withAccess(vma: Vma, access: number): number {
  const flags = (vma.flags & ~VM_ACCESS) | access;
  if (flags === vma.flags) return flags;
  if (access & VM_WRITE) return flags & (VM_SHARED | VM_HUGETLB) ? flags : flags | VM_ACCOUNT;
  return vmaIsAnonymous(vma) && !vma.anon ? flags & ~VM_ACCOUNT : flags;
}

/** Changes everything up to the first hole, and fails there. */
export function mprotect(mm: Mm, start: number, end: number, access: number): number {
  let error = mm.mmapLock.downWriteKillable();
  if (error) return error;
  const hole = mappedUpTo(mm, start, end);
  error = forEachPiece(mm, start, hole, (vma, from, to) =>
    changeFlags(vma, from, to, withAccess(vma, access), changeProtection),
  );
  mm.mmapLock.upWrite();
  return error || (hole < end ? -ENOMEM : 0);
}
