// Reclaim finds pages by frame, and holds folio locks but never mmap_lock.
import { cpu, settings } from '../actor/cpu.js';
import { i32, staticWords } from '../arena/arena.js';
import { HPAGE_PAGES } from '../base/page.js';
import { copyContents } from '../frames/contents.js';
import {
  addMappings,
  cacheRefs,
  dropMappings,
  isLocked,
  mapcountOf,
  markDirty,
  putPage,
  refsOf,
  tryGetFolio,
  trylockFolio,
  unlockFolio,
} from '../frames/folio.js';
import { folioPages, Frame, frameAt, isAnon, Zone } from '../frames/frame.js';
import { makePte, Pte } from '../frames/pte.js';
import { addToSwapCache, freeSwap, removeFromSwapCache, swapPartner } from '../frames/swap-cache.js';
import { allocateFrames, POISON, touchedFrames, usedFrames } from '../frames/zones.js';
import { enterContext, leaveContext, RECLAIM_MAP } from '../lockdep/lockdep.js';
import { hit, Path } from '../log/paths.js';
import { replaceInCache } from '../mm/page-cache.js';
import { setPte } from '../pgtable/page-table.js';
import { forEachEntry, placementOf } from '../pgtable/rmap.js';
import { splitFolio } from '../pgtable/split.js';
import { expectWorkOn } from '../sched/progress.js';
import { usleep } from '../sync/time.js';

const clockHand = staticWords(1);

const isDirty = (page: number): boolean => i32[frameAt(page) + Frame.dirty] !== 0;

/** Whether its mappings, its cache and the caller hold every reference. */
export function isUnused(page: number): boolean {
  return refsOf(page) === mapcountOf(page) + cacheRefs(page) + 1;
}

/** With a slot, leaves swap entries. Returns whether the caller and the cache now have the page to themselves. */
function unmapEverywhere(page: number, slot: number): boolean {
  forEachEntry(placementOf(page), {
    notify: true,
    visit(leaf, entry) {
      if (slot !== 0) addMappings(slot);
      setPte(leaf, entry, slot === 0 ? 0 : makePte(slot, Pte.swap | (i32[entry] & Pte.anonExclusive)));
      dropMappings(page);
    },
  });
  return mapcountOf(page) === 0 && isUnused(page);
}

function writeOut(page: number, slot: number): void {
  hit(Path.swapOut);
  i32[frameAt(page) + Frame.dirty] = 0;
  copyContents(slot, page);
  usleep(settings.ioLatency);
}

function evictAnon(page: number): boolean {
  if (swapPartner(page) === 0) {
    const fresh = mapcountOf(page) > 0 ? allocateFrames(Zone.swap, 1, POISON) : 0;
    if (fresh === 0) return false;
    addToSwapCache(page, fresh);
    putPage(fresh);
    markDirty(page);
  }
  const slot = swapPartner(page);
  if (!unmapEverywhere(page, slot)) {
    freeSwap(page);
    return false;
  }
  if (isDirty(page)) writeOut(page, slot);
  return removeFromSwapCache(page, true);
}

/** A clean page was never written, so it is simply dropped. */
function evictFile(page: number): boolean {
  if (!unmapEverywhere(page, 0)) return false;
  hit(Path.fileEvicted);
  if (!isDirty(page)) return replaceInCache(page, 0);
  const slot = allocateFrames(Zone.swap, 1, POISON);
  if (slot === 0) return false;
  writeOut(page, slot);
  if (replaceInCache(page, makePte(slot, Pte.swap))) return true;
  markDirty(page);
  putPage(slot);
  return false;
}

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

/** Tries to free a folio, and gives up the caller's reference either way. A huge one is only split. */
export function reclaimFolio(head: number): boolean {
  let freed = false;
  if (trylockFolio(head)) {
    if (isInUse(head) && isUnused(head)) {
      if (folioPages(head) === HPAGE_PAGES) splitFolio(head);
      else freed = isAnon(head) ? evictAnon(head) : evictFile(head);
    }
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
