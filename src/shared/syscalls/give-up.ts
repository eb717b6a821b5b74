// MADV_PAGEOUT and MADV_FREE: the advices that give up pages which only this process maps. They need mmap_lock.
import { i32 } from '../arena/arena.js';
import { EINVAL } from '../base/errno.js';
import { getPage, mapcountOf, putPage, trylockFolio, unlockFolio } from '../frames/folio.js';
import { Dirty, folioPages, Frame, frameAt, headOf, isCounted } from '../frames/frame.js';
import { kindOf, pageOf, Pte } from '../frames/pte.js';
import { freeSwap, swapPartner } from '../frames/swap-cache.js';
import { endEntry, firstEntry, Leaf, leavesIn, Shape, shapeOf } from '../frames/tables.js';
import { abandonValue } from '../frames/values.js';
import { VM_HUGETLB, VM_PFNMAP, type Vma, vmaIsAnonymous } from '../mm/types.js';
import { mmOf } from '../mm/vma.js';
import { invalidateRangeEnd, invalidateRangeStart } from '../notifier/invalidate.js';
import { setPte } from '../pgtable/page-table.js';
import { forEachEntry, placementOf } from '../pgtable/rmap.js';
import { splitFolio } from '../pgtable/split.js';
import { releaseEntry } from '../pgtable/zap.js';
import { reclaimFolio } from '../reclaim/reclaim.js';
import { spinLockAt, spinUnlockAt } from '../sync/spinlock.js';

/** References to the folios in the range that have no more mappings than pages, each with its entries there. */
function unsharedFolios(leaf: number, start: number, end: number): Map<number, number> {
  const folios = new Map<number, number>();
  spinLockAt(leaf);
  for (let entry = firstEntry(leaf, start), last = endEntry(leaf, end); entry < last; entry++) {
    const page = pageOf(i32[entry]);
    if (kindOf(i32[entry]) === Pte.present && isCounted(page) && mapcountOf(page) <= folioPages(page))
      folios.set(headOf(page), (folios.get(headOf(page)) ?? 0) + 1);
  }
  for (const head of folios.keys()) getPage(head);
  spinUnlockAt(leaf);
  return folios;
}

/** Linux's guess at whether a partly mapped huge folio is shared. Needs its lock. */
function isFirstPageShared(head: number): boolean {
  let mappings = 0;
  forEachEntry({ ...placementOf(head), pages: 1 }, { visit: () => ++mappings });
  return mappings > 1;
}

/** Splits the huge folios of which the range has only a part, unless they seem shared. */
function splitPartlyCovered(leaf: number, start: number, end: number): void {
  for (const [head, entries] of unsharedFolios(leaf, start, end)) {
    if (entries < folioPages(head) && trylockFolio(head)) {
      if (!isFirstPageShared(head)) splitFolio(head);
      unlockFolio(head);
    }
    putPage(head);
  }
}

export function pageOut(vma: Vma, start: number, end: number): number {
  if (vma.flags & (VM_PFNMAP | VM_HUGETLB)) return -EINVAL;
  for (const leaf of leavesIn(mmOf(vma).root, start, end)) {
    splitPartlyCovered(leaf, start, end);
    for (const [head, entries] of unsharedFolios(leaf, start, end)) {
      if (entries === folioPages(head)) reclaimFolio(head);
      else putPage(head);
    }
  }
  return 0;
}

/** Needs the folio's lock, and that of a table which maps all of it. */
function markLazyFree(head: number, huge: boolean): void {
  const at = frameAt(head);
  if (mapcountOf(head) === folioPages(head)) {
    if (!freeSwap(head)) return;
    // In this order, a store that comes in between leaves the folio dirty.
    i32[at + Frame.dirty] = Dirty.no;
    for (let page = head; page < head + folioPages(head); page++) abandonValue(page);
  } else if (huge || swapPartner(head) !== 0 || i32[at + Frame.dirty] === (Dirty.folio as number)) {
    return;
  }
  // A shared folio stays dirty through the other processes' entries.
  i32[at + Frame.lazyFree] = 1;
}

function mapsWholeFolio(entry: number, last: number): boolean {
  const head = pageOf(i32[entry]);
  if (!isCounted(head) || entry + folioPages(head) > last) return false;
  for (let i = folioPages(head) - 1; i >= 0; i--) {
    if (kindOf(i32[entry + i]) !== Pte.present || pageOf(i32[entry + i]) !== headOf(head) + i) return false;
  }
  return true;
}

function freeEntries(leaf: number, first: number, last: number): void {
  spinLockAt(leaf);
  for (let entry = first; entry < last; entry++) {
    const pte = i32[entry];
    if (kindOf(pte) === Pte.swap) {
      setPte(leaf, entry, 0);
      i32[entry + Leaf.EXPECTED] = 0;
      releaseEntry(pte);
    } else if (kindOf(pte) === Pte.present && mapsWholeFolio(entry, last) && trylockFolio(pageOf(pte))) {
      markLazyFree(pageOf(pte), shapeOf(leaf) === Shape.huge);
      unlockFolio(pageOf(pte));
    }
  }
  spinUnlockAt(leaf);
}

/** Pages in swap go at once. The others stay until reclaim finds them still clean. */
export function lazyFree(vma: Vma, start: number, end: number): number {
  if (!vmaIsAnonymous(vma)) return -EINVAL;
  const range = invalidateRangeStart(mmOf(vma), 'clear', start, end);
  for (const leaf of leavesIn(mmOf(vma).root, start, end)) {
    splitPartlyCovered(leaf, start, end);
    freeEntries(leaf, firstEntry(leaf, start), endEntry(leaf, end));
  }
  invalidateRangeEnd(range);
  return 0;
}
