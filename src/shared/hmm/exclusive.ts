// Device-exclusive entries, which shut the CPU out of a page. As in Linux 6.12, one holds a reference but no mapcount.
import { i32 } from '../arena/arena.js';
import { EINTR, EOPNOTSUPP } from '../base/errno.js';
import { PAGE_SIZE } from '../base/page.js';
import { followForWrite } from '../fault/gup.js';
import { lockFolio, markDirty, putPage, trylockFolio, unlockAndPut } from '../frames/folio.js';
import { folioAt, Frame, frameAt, headOf, isAnon, Zone, zoneOf } from '../frames/frame.js';
import type { Device } from '../frames/pgmap.js';
import { cpuMay, kindOf, makePte, pageOf, Pte } from '../frames/pte.js';
import { entryAt, findLeaf, Shape, shapeOf } from '../frames/tables.js';
import { mightSleep } from '../lockdep/held.js';
import { hit, Path } from '../log/paths.js';
import { assertUsable } from '../mm/refs.js';
import { type Mm, VM_HUGETLB, type Vma } from '../mm/types.js';
import { vmaAt } from '../mm/vma.js';
import { invalidateRangeEnd, invalidateRangeStart } from '../notifier/invalidate.js';
import { splitHugePmd } from '../pgtable/huge.js';
import { setPte } from '../pgtable/page-table.js';
import { spinLockAt, spinUnlockAt } from '../sync/spinlock.js';
import { assertPageRange } from './range.js';

/** A page that the device already has is not taken from it first: that event has no owner, so it would retry for ever. */
function isConvertible(pte: number, owner: Device): boolean {
  if (kindOf(pte) !== Pte.deviceExclusive) return cpuMay(pte, true);
  return (pte & Pte.write) !== 0 && i32[frameAt(pageOf(pte)) + Frame.owner] === owner.id + 1;
}

function getForOwner(mm: Mm, address: number, owner: Device): number {
  const page = followForWrite(mm, address, (pte) => isConvertible(pte, owner));
  if (page > 0 && !((vmaAt(mm, address) as Vma).flags & VM_HUGETLB)) splitHugePmd(mm, address);
  return page;
}

const isEligible = (page: number): boolean => isAnon(page) && zoneOf(page) !== (Zone.hugetlb as number);

/** Needs the folio's lock. Fails if the page has changed since it was looked up. */
function convert(mm: Mm, address: number, page: number, owner: Device): boolean {
  const range = invalidateRangeStart(mm, 'exclusive', address, address + PAGE_SIZE, owner);
  const leaf = findLeaf(mm.root, address);
  const entry = entryAt(leaf, address);
  spinLockAt(leaf);
  const pte = i32[entry];
  const unchanged = shapeOf(leaf) === Shape.ptes && pageOf(pte) === page && isConvertible(pte, owner);
  if (unchanged && kindOf(pte) === Pte.present) {
    hit(Path.makeExclusive);
    markDirty(page);
    i32[frameAt(page) + Frame.owner] = owner.id + 1;
    setPte(leaf, entry, makePte(page, Pte.deviceExclusive | (pte & Pte.RIGHTS)));
    Atomics.sub(i32, folioAt(page) + Frame.mapcount, 1);
  }
  spinUnlockAt(leaf);
  invalidateRangeEnd(range);
  return unchanged;
}

/** Needs mmap_lock. Returns the page, locked and referenced, or a negative errno. */
export function makeDeviceExclusive(mm: Mm, address: number, owner: Device): number {
  mightSleep();
  assertUsable(mm);
  assertPageRange(address, address + PAGE_SIZE);
  for (;;) {
    const page = getForOwner(mm, address, owner);
    if (page < 0) return page;
    const error = !isEligible(page) ? -EOPNOTSUPP : lockFolio(page, true) ? 0 : -EINTR;
    if (error) {
      putPage(page);
      return error;
    }
    if (convert(mm, address, page, owner)) return page;
    unlockAndPut(page);
  }
}

/**
 * The form of Linux 6.12. Needs mmap_lock. Fills `pages` up to the first page that cannot be faulted for writing and
 * returns that count, or an errno if it is none. A slot is a locked, referenced page, or 0 where conversion failed,
 * as it does for every page of a huge folio but the first.
 */
export function makeDeviceExclusiveRange(mm: Mm, start: number, end: number, pages: number[], owner: Device): number {
  mightSleep();
  assertUsable(mm);
  assertPageRange(start, end);
  let count = 0;
  for (let address = start; address < end; address += PAGE_SIZE) {
    const page = getForOwner(mm, address, owner);
    if (page < 0 && count === 0) return page;
    if (page < 0) break;
    pages[count++] = page;
  }
  for (let i = 0; i < count; i++) {
    const page = pages[i];
    const locked = isEligible(page) && headOf(page) === page && trylockFolio(page);
    if (locked && convert(mm, start + i * PAGE_SIZE, page, owner)) continue;
    if (locked) unlockAndPut(page);
    else putPage(page);
    pages[i] = 0;
  }
  return count;
}
