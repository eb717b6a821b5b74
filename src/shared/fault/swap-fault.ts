// A fault on a swap entry.
import { settings } from '../actor/cpu.js';
import { i32 } from '../arena/arena.js';
import { copyContents } from '../frames/contents.js';
import {
  addMappings,
  dropMappings,
  getPage,
  lockNewFolio,
  mapcountOf,
  markEntryDirty,
  putPage,
  refsOf,
  unlockAndPut,
} from '../frames/folio.js';
import { Frame, frameAt, setMapping, Zone } from '../frames/frame.js';
import { makePte, pageOf, Pte } from '../frames/pte.js';
import { addToSwapCache, cachedPage, freeSwap, swapPartner } from '../frames/swap-cache.js';
import { freeFrames, usedFrames } from '../frames/zones.js';
import { hit, Path } from '../log/paths.js';
import { rootOf } from '../mm/anon-vma.js';
import { type AnonVma, offsetIn } from '../mm/types.js';
import { ownedBits } from '../pgtable/new-anon.js';
import { lockIfSame, setPte } from '../pgtable/page-table.js';
import { allocateUserPage } from '../reclaim/page-alloc.js';
import { spinUnlockAt } from '../sync/spinlock.js';
import { usleep } from '../sync/time.js';
import { writeProtectFault } from './cow.js';
import {
  dropLockToWait,
  type Fault,
  FAULT_FLAG_WRITE,
  lockFolioOrRetry,
  VM_FAULT_OOM,
  VM_FAULT_RETRY,
} from './vm-fault.js';

/** The slot's page, locked and referenced; or else a fault result, negated. */
function findOrSwapIn(fault: Fault, slot: number): number {
  let page = cachedPage(slot);
  if (page !== 0) {
    hit(Path.swapCacheHit);
    if (lockFolioOrRetry(fault, page)) return page;
    putPage(page);
    return -VM_FAULT_RETRY;
  }
  page = allocateUserPage(0);
  if (page === 0) return -VM_FAULT_OOM;
  lockNewFolio(page);
  if (!addToSwapCache(page, slot)) {
    unlockAndPut(page);
    return 0;
  }
  hit(Path.swapIn);
  i32[frameAt(page) + Frame.soleReader] = mapcountOf(slot) === 1 ? 1 : 0;
  const dropped = settings.ioLatency > 0 && dropLockToWait(fault);
  usleep(settings.ioLatency);
  copyContents(page, slot);
  if (!dropped) return page;
  unlockAndPut(page);
  return -VM_FAULT_RETRY;
}

/** Needs the page's lock and the table's. Returns the new entry. */
function mapSwappedIn({ vma, address, flags, leaf, entry, pte }: Fault, page: number, slot: number): number {
  const at = frameAt(page);
  // Linux reads a slot with one user from a fast device without the swap cache, so the page is that user's alone.
  const alone = i32[at + Frame.soleReader] !== 0 && mapcountOf(slot) === 1;
  i32[at + Frame.soleReader] = 0;
  dropMappings(slot);
  const swapIsFull = freeFrames(Zone.swap) < usedFrames(Zone.swap);
  if (alone || swapIsFull || (flags & FAULT_FLAG_WRITE && refsOf(page) === 2)) freeSwap(page);
  const exclusive = alone || (pte & Pte.anonExclusive) !== 0 || refsOf(page) === 1;
  const anon = vma.anon as AnonVma;
  // Any process of the family may have an entry for a shared slot.
  if (i32[at + Frame.mapping] === 0) setMapping(page, (exclusive ? anon : rootOf(anon)).$ref, offsetIn(vma, address));
  if (exclusive && flags & FAULT_FLAG_WRITE) markEntryDirty(page);
  addMappings(page);
  const mapped = makePte(page, exclusive ? ownedBits(vma) | Pte.anonExclusive : ownedBits(vma) & ~Pte.write);
  setPte(leaf, entry, mapped);
  return mapped;
}

export function swapFault(fault: Fault): number {
  const { leaf, entry, pte } = fault;
  const slot = pageOf(pte);
  if (!lockIfSame(leaf, entry, pte)) return 0;
  getPage(slot);
  spinUnlockAt(leaf);
  const page = findOrSwapIn(fault, slot);
  let mapped = 0;
  if (page > 0) {
    if (swapPartner(page) === slot && lockIfSame(leaf, entry, pte)) {
      mapped = mapSwappedIn(fault, page, slot);
      spinUnlockAt(leaf);
    }
    unlockAndPut(page);
  }
  putPage(slot);
  if (mapped !== 0 && fault.flags & FAULT_FLAG_WRITE && !(mapped & Pte.write))
    return writeProtectFault({ ...fault, pte: mapped });
  return page < 0 ? -page : 0;
}
