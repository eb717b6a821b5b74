// Swap slots and the swap cache. A slot is a frame in the swap zone, whose mapcount is the entries that name it.
import { i32, staticWords } from '../arena/arena.js';
import { lockLabel } from '../arena/labels.js';
import { Lock } from '../sync/lock.js';
import { spinLockAt, spinUnlockAt } from '../sync/spinlock.js';
import {
  dropMappings,
  getPage,
  mapcountOf,
  markDirty,
  putPage,
  refsOf,
  tryGetFolio,
  trylockFolio,
  unlockFolio,
} from './folio.js';
import { Frame, frameAt, Zone, zoneOf } from './frame.js';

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

export function cachedPage(slot: number): number {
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
