// Device-exclusive entries, which shut the CPU out of a page. As in Linux 6.12, one holds a reference but no mapcount.
import { kernel, settings } from '../actor/cpu.js';
import { i32 } from '../arena/arena.js';
import { EINTR, EOPNOTSUPP } from '../base/errno.js';
import { alignDown, describePage, describeRange, PAGE_SIZE } from '../base/page.js';
import { followForWrite } from '../fault/gup.js';
import { lockFolio, mapcountOf, putPage, trylockFolio, unlockAndPut } from '../frames/folio.js';
import { folioAt, folioPages, Frame, frameAt, headOf, isAnon } from '../frames/frame.js';
import type { Device } from '../frames/pgmap.js';
import { cpuMay, kindOf, makePte, pageOf, Pte } from '../frames/pte.js';
import { addressAt, endEntry, entryAt, findLeaf, firstEntry, leavesIn, Shape, shapeOf } from '../frames/tables.js';
import { mightSleep } from '../lockdep/held.js';
import { hit, Path } from '../log/paths.js';
import { answer, remark } from '../log/remarks.js';
import { rememberGet } from '../log/unpaired.js';
import { describeValue } from '../memory/names.js';
import { assertUsable } from '../mm/refs.js';
import type { Mm } from '../mm/types.js';
import { mmOf } from '../mm/vma.js';
import { invalidateRangeEnd, invalidateRangeStart } from '../notifier/invalidate.js';
import { setPte } from '../pgtable/page-table.js';
import { forEachVma, placementOf } from '../pgtable/rmap.js';
import { spinLockAt, spinUnlockAt } from '../sync/spinlock.js';
import { assertPageRange } from './range.js';

/** Needs the folio's lock and the table's, and a present entry. */
function convertEntry(leaf: number, entry: number, owner: Device): void {
  const pte = i32[entry];
  const page = pageOf(pte);
  hit(Path.makeExclusive);
  i32[frameAt(page) + Frame.owner] = owner.id + 1;
  setPte(leaf, entry, makePte(page, Pte.deviceExclusive | (pte & Pte.RIGHTS)));
  Atomics.sub(i32, folioAt(page) + Frame.mapcount, 1);
}

/** Needs the folio's lock. Fails if the page has changed since it was looked up. */
function convertPage(mm: Mm, address: number, page: number, owner: Device): boolean {
  const range = invalidateRangeStart(mm, 'exclusive', address, address + PAGE_SIZE, owner);
  const leaf = findLeaf(mm.root, address);
  const entry = entryAt(leaf, address);
  spinLockAt(leaf);
  const unchanged = shapeOf(leaf) === Shape.ptes && pageOf(i32[entry]) === page && cpuMay(i32[entry], true);
  if (unchanged) convertEntry(leaf, entry, owner);
  spinUnlockAt(leaf);
  invalidateRangeEnd(range);
  return unchanged;
}

/**
 * Needs the folio's lock. Goes by the reverse map, whose lock is held around the callbacks, and stops at an entry that
 * is exclusive already. What it has converted stays so even if it fails.
 */
function convertFolio(mm: Mm, address: number, head: number, owner: Device): boolean {
  const whole = kernel().exclusiveTakesFolio;
  const pages = whole ? folioPages(head) : 1;
  let wasWritable = false;
  let stopped = false;
  forEachVma({ ...placementOf(head), pages }, (vma, start, end) => {
    // A fork leaves no entry writable, so a folio that gets here is mapped by this process alone.
    if (stopped || mapcountOf(head) === 0 || mmOf(vma).$ref !== mm.$ref) return;
    const range = invalidateRangeStart(mm, 'exclusive', start, Math.min(vma.end, start + pages * PAGE_SIZE), owner);
    for (const leaf of leavesIn(mm.root, start, end)) {
      spinLockAt(leaf);
      for (let entry = firstEntry(leaf, start); entry < endEntry(leaf, end) && !stopped; entry++) {
        const pte = i32[entry];
        if (pageOf(pte) < head || pageOf(pte) >= head + pages) continue;
        stopped = kindOf(pte) === Pte.deviceExclusive;
        if (kindOf(pte) !== Pte.present) continue;
        wasWritable ||= addressAt(leaf, entry) === address && cpuMay(pte, true);
        convertEntry(leaf, entry, owner);
      }
      spinUnlockAt(leaf);
    }
    invalidateRangeEnd(range);
  });
  return wasWritable && (!whole || mapcountOf(head) === 0);
}

/**
 * Needs mmap_lock. Returns the page, locked and referenced, or a negative errno. An earlier exclusive entry is revoked
 * first, even the caller's own, with an event that has no owner.
 */
export function makeDeviceExclusive(mm: Mm, address: number, owner: Device): number {
  if (settings.tracing) remark('api', `makeDeviceExclusive ${describePage(address)} for ${describeValue(owner)}`);
  address = alignDown(address, PAGE_SIZE);
  mightSleep();
  assertUsable(mm);
  assertPageRange(address, address + PAGE_SIZE);
  for (;;) {
    const page = followForWrite(mm, address);
    if (page < 0) return answer('makeDeviceExclusive', page);
    const error = !isAnon(page) ? -EOPNOTSUPP : lockFolio(page, true) ? 0 : -EINTR;
    if (error) {
      putPage(page);
      return answer('makeDeviceExclusive', error);
    }
    if (convertPage(mm, address, page, owner)) {
      rememberGet(headOf(page), 'makeDeviceExclusive');
      return page;
    }
    unlockAndPut(page);
  }
}

/**
 * The form of Linux 6.12. Needs mmap_lock. Fills `pages` up to the first page that cannot be faulted for writing and
 * returns that count, or an errno if it is none. A slot is a locked, referenced page, or 0 where conversion failed,
 * as it does for every page of a huge folio but the first.
 */
export function makeDeviceExclusiveRange(mm: Mm, start: number, end: number, pages: number[], owner: Device): number {
  if (settings.tracing)
    remark('api', `makeDeviceExclusiveRange ${describeRange(start, end)} for ${describeValue(owner)}`);
  mightSleep();
  assertUsable(mm);
  assertPageRange(start, end);
  let count = 0;
  for (let address = start; address < end; address += PAGE_SIZE) {
    const page = followForWrite(mm, address);
    if (page < 0 && count === 0) return answer('makeDeviceExclusiveRange', page);
    if (page < 0) break;
    pages[count++] = page;
  }
  for (let i = 0; i < count; i++) {
    const page = pages[i];
    const locked = isAnon(page) && headOf(page) === page && trylockFolio(page);
    if (locked && convertFolio(mm, start + i * PAGE_SIZE, page, owner)) {
      rememberGet(page, 'makeDeviceExclusiveRange');
      continue;
    }
    if (locked) unlockAndPut(page);
    else putPage(page);
    pages[i] = 0;
  }
  return count;
}
