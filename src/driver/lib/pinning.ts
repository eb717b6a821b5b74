// What the drivers that pin share.
import {
  EFAULT,
  FOLL_LONGTERM,
  FOLL_WRITE,
  type Mm,
  mmapReadLock,
  mmapReadUnlock,
  pagesIn,
  pinUserPages,
  unpinUserPage,
} from '../../shared/api.js';

/** Needs a reference from mmget. All the range's pages, or a negative errno with none pinned. */
export function pinRange(mm: Mm, start: number, end: number, write: boolean): number[] | number {
  const pages: number[] = [];
  mmapReadLock(mm);
  const count = pinUserPages(mm, start, end, pages, FOLL_LONGTERM | (write ? FOLL_WRITE : 0));
  mmapReadUnlock(mm);
  if (count === pagesIn(start, end)) return pages;
  for (const page of pages) unpinUserPage(page);
  return count < 0 ? count : -EFAULT;
}
