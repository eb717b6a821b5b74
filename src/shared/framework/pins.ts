// Pins as drivers take them.
import { alignDown, PAGE_SIZE } from '../base/page.js';
import { forgetPin, pinRules, recordPin } from '../device/pinned.js';
import { translationWatch } from '../device/watch.js';
import { FOLL_LONGTERM, FOLL_WRITE, pinPages, unpinPage } from '../fault/gup.js';
import { liveFolio } from '../frames/folio.js';
import { isA } from '../memory/views.js';
import { Mm } from '../mm/types.js';

/** Appends to `pages`. Needs mmap_lock. Returns how many it pinned, or an errno if none. `flags` is made of FOLL bits. */
export function pinUserPages(mm: Mm, start: number, end: number, pages: number[], flags: number = FOLL_WRITE): number {
  if (!isA(mm, Mm) || ![start, end].every(Number.isInteger) || !Array.isArray(pages))
    throw new TypeError('pinUserPages needs an mm, two addresses, and an array for the pages');
  if (!Number.isInteger(flags) || flags & ~(FOLL_WRITE | FOLL_LONGTERM))
    throw new RangeError(`a pin's flags are FOLL_WRITE and FOLL_LONGTERM, not ${String(flags)}`);
  if (!pinRules.heeds) return pinPages(mm, start, end, pages, flags);
  // One at a time, so that an invalidation which overtakes a page finds its record.
  let pinned = 0;
  for (let address = start; address < end; address += PAGE_SIZE, pinned++) {
    const result = pinPages(mm, address, address + 1, pages, flags);
    if (result < 0) return pinned || result;
    recordPin(mm, alignDown(address, PAGE_SIZE), pages.at(-1) as number, (flags & FOLL_WRITE) !== 0);
  }
  return pinned;
}

/** With `dirty` it may sleep: a folio that has been cleaned since the pin is dirtied under its lock. */
export function unpinUserPage(page: number, dirty: boolean = false): void {
  liveFolio(page);
  if (pinRules.heeds) forgetPin(page, ({ mm, address }) => translationWatch.unpinned(mm, address));
  unpinPage(page, dirty);
}
