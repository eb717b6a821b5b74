// UFFDIO_REGISTER, for missing pages.
import { EINVAL } from '../base/errno.js';
import { HPAGE_SIZE, isAligned } from '../base/page.js';
import { type Mm, VM_HUGETLB, VM_SPECIAL, VM_UFFD_MISSING, type Vma } from '../mm/types.js';
import { forEachPiece, vmasIn } from '../mm/vma.js';
import { changeFlags } from './split-merge.js';

export function registerUserfaults(mm: Mm, start: number, end: number): number {
  mm.mmapLock.downWrite();
  const vmas = end > start ? vmasIn(mm, start, end) : [];
  const cutsHugetlb = (vma: Vma, edge: number): boolean =>
    (vma.flags & VM_HUGETLB) !== 0 && edge <= vma.end && !isAligned(edge, HPAGE_SIZE);
  const error =
    vmas.length === 0 ||
    cutsHugetlb(vmas[0], start) ||
    vmas.some((vma) => vma.flags & VM_SPECIAL || cutsHugetlb(vma, end))
      ? -EINVAL
      : forEachPiece(mm, start, end, (vma, from, to) => changeFlags(vma, from, to, vma.flags | VM_UFFD_MISSING));
  mm.mmapLock.upWrite();
  return error;
}
