// Reclaim finds pages by frame, and holds folio locks but never mmap_lock.
import { cpu } from '../actor/cpu.js';
import { i32, staticWords } from '../arena/arena.js';
import { isLocked, putPage, tryGetFolio, trylockFolio, unlockFolio } from '../frames/folio.js';
import { Frame, frameAt, Zone } from '../frames/frame.js';
import { swapPartner } from '../frames/swap-cache.js';
import { touchedFrames, usedFrames } from '../frames/zones.js';
import { enterContext, leaveContext, RECLAIM_MAP } from '../lockdep/lockdep.js';
import { expectWorkOn } from '../sched/progress.js';
import { evict } from './evict.js';

const clockHand = staticWords(1);

function isInUse(page: number): boolean {
  return i32[frameAt(page) + Frame.mapping] !== 0 || swapPartner(page) !== 0;
}

/** For a frame found by scanning: a reference to it, if it heads an unlocked folio that is mapped or cached. */
export function tryGetInUse(page: number): boolean {
  if (!isInUse(page) || isLocked(page) || !tryGetFolio(page)) return false;
  // The frame may have been reused since the first look, and its new owner takes its lock without asking.
  if (isInUse(page)) return true;
  putPage(page);
  return false;
}

/** Tries to free a folio, and gives up the caller's reference either way. */
export function reclaimFolio(head: number): boolean {
  let freed = false;
  if (trylockFolio(head)) {
    freed = isInUse(head) && evict(head);
    unlockFolio(head);
  }
  putPage(head);
  return freed;
}

/** Goes round system memory from where the last scan stopped, at most once. `take` gets a reference to each folio. */
export function scanFrames(goal: number, take: (head: number) => boolean): number {
  const [[small, smallEnd], [huge, hugeEnd]] = touchedFrames(Zone.system);
  const total = smallEnd - small + hugeEnd - huge;
  expectWorkOn(Math.min(usedFrames(Zone.system), goal * 4));
  let taken = 0;
  for (let i = 0; i < total && taken < goal; i++) {
    const position = (Atomics.add(i32, clockHand, 1) >>> 0) % total;
    const page = position < smallEnd - small ? small + position : huge + position - (smallEnd - small);
    if (tryGetInUse(page) && take(page)) taken++;
  }
  return taken;
}

/** Frees up to `goal` pages and returns how many it did. */
export function reclaim(goal: number): number {
  enterContext(RECLAIM_MAP);
  cpu.inReclaim = true;
  const freed = scanFrames(goal, reclaimFolio);
  cpu.inReclaim = false;
  leaveContext(RECLAIM_MAP);
  return freed;
}
