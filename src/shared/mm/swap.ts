// Swap slots and the swap cache. A slot is a frame in the swap zone, whose mapcount is the entries that name it.
import { hit, Path } from '../check/paths.js';
import { i32, staticWords } from '../memory/arena.js';
import { lockLabel } from '../memory/labels.js';
import { settings } from '../settings.js';
import { Lock } from '../sync/lock.js';
import { spinLockAt, spinUnlockAt } from '../sync/spinlock.js';
import { usleep } from '../sync/time.js';
import { ownedBits } from './anon-fault.js';
import { copyContents } from './contents.js';
import { writeProtectFault } from './cow.js';
import {
  addMappings,
  dropMappings,
  getPage,
  lockNewFolio,
  mapcountOf,
  markDirty,
  putPage,
  refsOf,
  tryGetFolio,
  trylockFolio,
  unlockAndPut,
  unlockFolio,
} from './folio.js';
import { Frame, frameAt, setMapping, Zone, zoneOf } from './frame.js';
import { allocateUserPage } from './page-alloc.js';
import { lockIfSame, setPte } from './page-table.js';
import { makePte, pageOf, Pte } from './pte.js';
import { type AnonVma, offsetIn } from './types.js';
import {
  dropLockToWait,
  type Fault,
  FAULT_FLAG_WRITE,
  lockFolioOrRetry,
  VM_FAULT_OOM,
  VM_FAULT_RETRY,
} from './vm-fault.js';
import { freeFrames, usedFrames } from './zones.js';

const SWAP_LOCK = lockLabel('swap_lock');
const swapLock = staticWords(Lock.state + 1);

export function setUpSwap(): void {
  i32[swapLock + Lock.label] = SWAP_LOCK;
}

/** The slot of a swap-cache page, or the cached page of a slot; 0 if there is none. */
export function swapPartner(frame: number): number {
  return i32[frameAt(frame) + Frame.swap];
}

/** The cache holds a reference to each. Needs the page's lock. */
export function addToSwapCache(page: number, slot: number): boolean {
  spinLockAt(swapLock);
  const vacant = swapPartner(slot) === 0;
  if (vacant) {
    getPage(page);
    getPage(slot);
    i32[frameAt(slot) + Frame.swap] = page;
    i32[frameAt(page) + Frame.swap] = slot;
  }
  spinUnlockAt(swapLock);
  return vacant;
}

/** Needs the page's lock and a reference. With `onlyIfUnused`, refuses if anyone else has the page. */
export function removeFromSwapCache(page: number, onlyIfUnused: boolean): boolean {
  const slot = swapPartner(page);
  spinLockAt(swapLock);
  const removed = !onlyIfUnused || refsOf(page) === 2;
  if (removed) {
    i32[frameAt(slot) + Frame.swap] = i32[frameAt(page) + Frame.swap] = 0;
    putPage(page);
    putPage(slot);
  }
  spinUnlockAt(swapLock);
  return removed;
}

function cachedPage(slot: number): number {
  spinLockAt(swapLock);
  const page = swapPartner(slot);
  if (page !== 0) getPage(page);
  spinUnlockAt(swapLock);
  return page;
}

/** Gives up a locked page's slot if no entry names it. Returns whether the page is now out of the swap cache. */
export function freeSwap(page: number): boolean {
  const slot = swapPartner(page);
  if (slot === 0) return true;
  if (mapcountOf(slot) > 0) return false;
  markDirty(page);
  return removeFromSwapCache(page, false);
}

/** Frees a swap-cache page that nothing can reach any more. The frame may have been freed or reused already. */
export function tidySwapCache(page: number): void {
  if (swapPartner(page) === 0 || !tryGetFolio(page)) return;
  if (
    zoneOf(page) === (Zone.system as number) &&
    mapcountOf(page) === 0 &&
    swapPartner(page) !== 0 &&
    trylockFolio(page)
  ) {
    freeSwap(page);
    unlockFolio(page);
  }
  putPage(page);
}

export function dropSwapEntry(slot: number): void {
  const page = swapPartner(slot);
  dropMappings(slot);
  if (page !== 0) tidySwapCache(page);
}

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
  if (i32[at + Frame.mapping] === 0) setMapping(page, (vma.anon as AnonVma).$ref, offsetIn(vma, address));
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
