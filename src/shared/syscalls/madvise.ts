import { EINVAL, ENOMEM } from '../base/errno.js';
import { alignDown, HPAGE_SIZE, isAligned } from '../base/page.js';
import { type Mm, VM_HUGEPAGE, VM_HUGETLB, VM_PFNMAP, type Vma } from '../mm/types.js';
import { forEachPiece, mappedUpTo, mmOf } from '../mm/vma.js';
import { invalidateRangeEnd, invalidateRangeStart } from '../notifier/invalidate.js';
import { splitHugePmd } from '../pgtable/huge.js';
import { zapVma } from '../pgtable/zap.js';
import { collapse } from './collapse.js';
import { lazyFree, pageOut } from './give-up.js';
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

const ADVICE = {
  dontneed: { exclusive: false, advise: dontneed },
  pageout: { exclusive: false, advise: pageOut },
  hugepage: { exclusive: true, advise: (vma, start, end) => changeFlags(vma, start, end, vma.flags | VM_HUGEPAGE) },
  collapse: { exclusive: false, advise: collapse },
  free: { exclusive: false, advise: lazyFree },
} satisfies Record<string, { exclusive: boolean; advise: Advise }>;

export type Advice = keyof typeof ADVICE;

/**
 * Holes are passed over, and reported at the end.
 * @opaque
 */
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
