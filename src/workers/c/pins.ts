// A C driver's pins of user pages, and its plain references to them.
import { PAGE_SIZE } from '../../shared/base/page.js';
import { FOLL_LONGTERM, FOLL_WRITE, getPages } from '../../shared/fault/gup.js';
import { pinUserPages, unpinUserPage } from '../../shared/framework/pins.js';
import { deref } from '../../shared/memory/views.js';
import { writeLong } from './memory.js';
import { frameOf, pfnOf } from './pfns.js';

export const pinImports = {
  ml_take_user_pages(
    mm: number,
    start: number,
    count: number,
    pin: number,
    write: number,
    longterm: number,
    at: number,
  ): number {
    const pages: number[] = [];
    const flags = (write ? FOLL_WRITE : 0) | (longterm ? FOLL_LONGTERM : 0);
    const result = (pin ? pinUserPages : getPages)(deref(mm), start, start + count * PAGE_SIZE, pages, flags);
    pages.forEach((page, i) => writeLong(at + 8 * i, pfnOf(page)));
    return result;
  },

  ml_unpin_page: (pfn: number, dirty: number): void => unpinUserPage(frameOf(pfn), dirty !== 0),
};
