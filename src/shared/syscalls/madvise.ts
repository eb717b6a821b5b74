import { i32 } from '../arena/arena.js';
import { EINVAL, ENOMEM } from '../base/errno.js';
import { alignDown, HPAGE_PAGES, HPAGE_SIZE, isAligned } from '../base/page.js';
import { getPage, mapcountOf, putPage, trylockFolio, unlockFolio } from '../frames/folio.js';
import { folioPages, headOf, isCounted } from '../frames/frame.js';
import { kindOf, pageOf, Pte } from '../frames/pte.js';
import { endEntry, firstEntry, leavesIn } from '../frames/tables.js';
import { type Mm, VM_HUGEPAGE, VM_HUGETLB, VM_PFNMAP, type Vma, vmaIsAnonymous } from '../mm/types.js';
import { forEachPiece, mappedUpTo, mmOf } from '../mm/vma.js';
import { invalidateRangeEnd, invalidateRangeStart } from '../notifier/invalidate.js';
import { splitHugePmd } from '../pgtable/huge.js';
import { forEachEntry, placementOf } from '../pgtable/rmap.js';
import { splitFolio } from '../pgtable/split.js';
import { zapVma } from '../pgtable/zap.js';
import { reclaimFolio } from '../reclaim/reclaim.js';
import { spinLockAt, spinUnlockAt } from '../sync/spinlock.js';
import { collapse } from './collapse.js';
import { changeFlags } from './split-merge.js';

type Advise = (vma: Vma, start: number, end: number) => number;

function discard(vma: Vma, start: number, end: number): void {
  const mm = mmOf(vma);
  const range = invalidateRangeStart(mm, 'clear', start, end);
  for (const edge of [start, end]) if (!isAligned(edge, HPAGE_SIZE)) splitHugePmd(mm, edge);
  zapVma(vma, start, end);
  invalidateRangeEnd(range);
}

const dontneed: Advise = (vma, start, end) => {
  if (vma.flags & VM_PFNMAP) return -EINVAL;
  if (!(vma.flags & VM_HUGETLB)) {
    discard(vma, start, end);
    return 0;
  }
  if (!isAligned(start, HPAGE_SIZE)) return -EINVAL;
  if (alignDown(end, HPAGE_SIZE) === start) return 0;
  vma.hugetlbLock.downWrite();
  discard(vma, start, alignDown(end, HPAGE_SIZE));
  vma.hugetlbLock.upWrite();
  return 0;
};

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
  forEachEntry({ ...placementOf(head), pages: 1 }, { visit: () => void mappings++ });
  return mappings > 1;
}

const pageout: Advise = (vma, start, end) => {
  if (vma.flags & (VM_PFNMAP | VM_HUGETLB)) return -EINVAL;
  for (const leaf of leavesIn(mmOf(vma).root, start, end)) {
    for (const [head, entries] of unsharedFolios(leaf, start, end)) {
      if (folioPages(head) === HPAGE_PAGES && trylockFolio(head)) {
        // Linux swaps a whole huge page out unsplit, so its pages of zeros go to swap too.
        if (!isFirstPageShared(head)) splitFolio(head, entries === HPAGE_PAGES);
        unlockFolio(head);
      }
      putPage(head);
    }
    for (const head of unsharedFolios(leaf, start, end).keys()) {
      if (folioPages(head) === 1) reclaimFolio(head);
      else putPage(head);
    }
  }
  return 0;
};

const ADVICE = {
  dontneed: { exclusive: false, advise: dontneed },
  pageout: { exclusive: false, advise: pageout },
  hugepage: { exclusive: true, advise: (vma, start, end) => changeFlags(vma, start, end, vma.flags | VM_HUGEPAGE) },
  collapse: { exclusive: true, advise: collapse },
  // Linux may keep the contents for as long as it likes, and here it always does.
  free: { exclusive: false, advise: (vma) => (vmaIsAnonymous(vma) ? 0 : -EINVAL) },
} satisfies Record<string, { exclusive: boolean; advise: Advise }>;

export type Advice = keyof typeof ADVICE;

/** Holes are passed over, and reported at the end. */
export function madvise(mm: Mm, start: number, end: number, advice: Advice): number {
  const { exclusive, advise } = ADVICE[advice];
  const { mmapLock } = mm;
  if (!exclusive) mmapLock.downRead();
  let error = exclusive ? mmapLock.downWriteKillable() : 0;
  if (error) return error;
  error = forEachPiece(mm, start, end, advise) || (mappedUpTo(mm, start, end) < end ? -ENOMEM : 0);
  if (exclusive) mmapLock.upWrite();
  else mmapLock.upRead();
  return error;
}
