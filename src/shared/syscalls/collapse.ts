// MADV_COLLAPSE: gathers a table's pages into one huge page. Needs mmap_lock for write.
import { i32 } from '../arena/arena.js';
import { EAGAIN, EINVAL, ENOMEM } from '../base/errno.js';
import { alignDown, alignUp, HPAGE_PAGES, HPAGE_SIZE } from '../base/page.js';
import { handleFault } from '../fault/fault.js';
import { isPinned, putPage } from '../frames/folio.js';
import { isCounted, Zone } from '../frames/frame.js';
import { kindOf, pageOf, Pte } from '../frames/pte.js';
import { addressAt, baseOf, Leaf, leavesIn, Shape, shapeOf, SLOTS } from '../frames/tables.js';
import { copyChecked } from '../frames/values.js';
import { allocateFrames } from '../frames/zones.js';
import { hit, Path } from '../log/paths.js';
import { VM_READ, VM_UFFD_MISSING, type Vma, vmaIsAnonymous } from '../mm/types.js';
import { lockRmap, mmOf, unlockRmap } from '../mm/vma.js';
import { invalidateRangeEnd, invalidateRangeStart } from '../notifier/invalidate.js';
import { setHuge } from '../pgtable/huge.js';
import { adoptAnon, ownedBits } from '../pgtable/new-anon.js';
import { setPte } from '../pgtable/page-table.js';
import { releaseEntry } from '../pgtable/zap.js';
import { spinLockAt, spinUnlockAt } from '../sync/spinlock.js';

const entriesOf = (leaf: number): Int32Array => i32.subarray(leaf + Leaf.entries, leaf + Leaf.entries + SLOTS);
const hasPage = (pte: number): boolean => kindOf(pte) === Pte.present && isCounted(pageOf(pte));
const isAbsent = (pte: number): boolean => pte !== 0 && kindOf(pte) !== Pte.present;

function obstacle(vma: Vma, leaf: number): number {
  const ptes = entriesOf(leaf);
  if (!ptes.some(hasPage) || (vma.flags & VM_UFFD_MISSING && !ptes.every(hasPage))) return -EINVAL;
  return ptes.some((pte) => (hasPage(pte) ? isPinned(pageOf(pte)) : isAbsent(pte))) ? -EAGAIN : 0;
}

function gather(vma: Vma, leaf: number, head: number): void {
  hit(Path.collapse);
  i32[leaf + Leaf.shape] = Shape.huge;
  entriesOf(leaf).forEach((pte, i) => {
    if (pte === 0) return;
    const entry = leaf + Leaf.entries + i;
    setPte(leaf, entry, 0);
    copyChecked(head + i, pageOf(pte), entry, addressAt(leaf, entry));
    releaseEntry(pte);
  });
  adoptAnon(vma, baseOf(leaf), head);
  setHuge(leaf, head, ownedBits(vma) | Pte.anonExclusive);
}

function collapseTable(vma: Vma, leaf: number): number {
  if (shapeOf(leaf) === Shape.huge) return 0;
  entriesOf(leaf).forEach((pte, i) => {
    if (isAbsent(pte) && vma.flags & VM_READ) handleFault(vma, addressAt(leaf, leaf + Leaf.entries + i), 0);
  });
  let error = obstacle(vma, leaf);
  if (error) return error;
  const head = allocateFrames(Zone.system, HPAGE_PAGES, 0);
  if (head === 0) return -ENOMEM;
  lockRmap(vma);
  const range = invalidateRangeStart(mmOf(vma), 'clear', baseOf(leaf), baseOf(leaf) + HPAGE_SIZE);
  spinLockAt(leaf);
  error = obstacle(vma, leaf);
  if (error) putPage(head);
  else gather(vma, leaf, head);
  spinUnlockAt(leaf);
  invalidateRangeEnd(range);
  unlockRmap(vma);
  return error;
}

export function collapse(vma: Vma, start: number, end: number): number {
  if (!vmaIsAnonymous(vma) || !vma.anon) return -EINVAL;
  const from = alignUp(start, HPAGE_SIZE);
  const to = alignDown(end, HPAGE_SIZE);
  if (from >= to) return 0;
  const leaves = leavesIn(mmOf(vma).root, from, to);
  let error = leaves.length * HPAGE_SIZE < to - from ? -EINVAL : 0;
  for (const leaf of leaves) error = collapseTable(vma, leaf) || error;
  return error;
}
