// Emptying one locked folio: to swap, to its file, or to nowhere.
import { settings } from '../actor/cpu.js';
import { i32 } from '../arena/arena.js';
import { HPAGE_PAGES } from '../base/page.js';
import { copyContents } from '../frames/contents.js';
import {
  addMappings,
  dropFolioLock,
  dropMappings,
  hasExtraRefs,
  isDirty,
  isPinned,
  mapcountOf,
  markDirty,
  putPage,
} from '../frames/folio.js';
import { Dirty, folioPages, Frame, frameAt, isAnon, Zone } from '../frames/frame.js';
import { makePte, pageOf, Pte } from '../frames/pte.js';
import { addToSwapCache, freeSwap, removeFromSwapCache, swapPartner } from '../frames/swap-cache.js';
import { Leaf, Shape } from '../frames/tables.js';
import { dropValue } from '../frames/values.js';
import { allocateFrames, freeFrames, POISON } from '../frames/zones.js';
import { hit, Path } from '../log/paths.js';
import { replaceInCache } from '../mm/page-cache.js';
import { remap, unmapForMigration } from '../pgtable/migration-entries.js';
import { setPte } from '../pgtable/page-table.js';
import { forEachEntry, isPinnedAnon, placementOf, unmapFileFolio, unmapFolio } from '../pgtable/rmap.js';
import { splitFolio, splitUnmapped } from '../pgtable/split.js';
import { expectWorkOn } from '../sched/progress.js';
import { usleep } from '../sync/time.js';

/** Whether its mappings, its cache and the caller hold every reference. */
export function isUnused(page: number): boolean {
  return !hasExtraRefs(page, 1);
}

function setSwapEntry(leaf: number, entry: number, slot: number): void {
  addMappings(slot);
  setPte(leaf, entry, makePte(slot, Pte.swap | (i32[entry] & Pte.anonExclusive)));
}

/** Leaves swap entries. Returns whether the caller and the cache now have the page to themselves. */
function unmapToSwap(page: number, slot: number): boolean {
  if (mapcountOf(page) === 0) return isUnused(page);
  unmapFolio(page, (leaf, entry) => {
    if (isPinnedAnon(page)) return false;
    setSwapEntry(leaf, entry, slot);
    dropMappings(page);
    return true;
  });
  return mapcountOf(page) === 0 && isUnused(page);
}

function startWrite(page: number, slot: number): void {
  hit(Path.swapOut);
  i32[frameAt(page) + Frame.dirty] = Dirty.no;
  copyContents(slot, page);
}

function writeOut(page: number, slot: number): void {
  startWrite(page, slot);
  usleep(settings.ioLatency);
}

function evictAnon(page: number): boolean {
  if (swapPartner(page) === 0) {
    const fresh = mapcountOf(page) > 0 && !isPinned(page) ? allocateFrames(Zone.swap, 1, POISON) : 0;
    if (fresh === 0) return false;
    addToSwapCache(page, fresh);
    putPage(fresh);
    markDirty(page);
  }
  const slot = swapPartner(page);
  if (!unmapToSwap(page, slot)) {
    freeSwap(page);
    return false;
  }
  if (isDirty(page)) writeOut(page, slot);
  return removeFromSwapCache(page, true);
}

/** A slot for each page of a huge folio, or none. */
function allocateSlots(): number[] {
  const slots: number[] = [];
  if (freeFrames(Zone.swap) < HPAGE_PAGES) return slots;
  for (let slot: number; slots.length < HPAGE_PAGES && (slot = allocateFrames(Zone.swap, 1, POISON)) !== 0;)
    slots.push(slot);
  if (slots.length < HPAGE_PAGES) for (const slot of slots.splice(0)) putPage(slot);
  return slots;
}

/** The swap cache holds single pages, so the folio is split, but only once it is unmapped and nobody can tell. */
function swapOutWhole(head: number, slots: number[]): boolean {
  const place = placementOf(head);
  expectWorkOn(HPAGE_PAGES);
  unmapForMigration(head, true);
  if (mapcountOf(head) > 0 || splitUnmapped(head) !== 0) {
    remap(place, (page) => page);
    return false;
  }
  slots.forEach((slot, i) => {
    addToSwapCache(head + i, slot);
    startWrite(head + i, slot);
  });
  forEachEntry(place, {
    migrating: true,
    visit: (leaf, entry) => setSwapEntry(leaf, entry, slots[pageOf(i32[entry]) - head]),
  });
  usleep(settings.ioLatency);
  for (let page = head; page < head + HPAGE_PAGES; page++) {
    if (!removeFromSwapCache(page, true)) freeSwap(page);
    if (page === head) continue;
    dropFolioLock(page);
    putPage(page);
  }
  return true;
}

/** One that is partly unmapped, or that swap has no room for, is only split. */
function evictHuge(head: number): boolean {
  if (!isUnused(head)) return false;
  const slots = mapcountOf(head) < HPAGE_PAGES ? [] : allocateSlots();
  if (slots.length === 0) splitFolio(head);
  const freed = slots.length > 0 && swapOutWhole(head, slots);
  for (const slot of slots) putPage(slot);
  return freed;
}

/** A folio that turns out to be dirty or in use stays for now, and is an ordinary one again. */
function dropLazyFree(head: number): boolean {
  if (mapcountOf(head) === 0) return false;
  unmapFolio(head, (leaf, entry, _, address) => {
    const pte = i32[entry];
    i32[leaf + Leaf.shape] = Shape.ptes;
    // Cleared first, so that no CPU store comes after the look at the dirty bit.
    setPte(leaf, entry, 0);
    if (isDirty(head) || !isUnused(head)) {
      setPte(leaf, entry, pte);
      i32[frameAt(head) + Frame.lazyFree] = 0;
      return false;
    }
    hit(Path.lazyFreeDropped);
    dropValue(pageOf(pte), entry, address);
    dropMappings(head);
    return true;
  });
  return mapcountOf(head) === 0;
}

/** A clean page was never written, so it is simply dropped. A huge one is only unmapped and split. */
function evictFile(page: number): boolean {
  unmapFileFolio(page);
  if (!isUnused(page)) return false;
  if (folioPages(page) > 1) {
    splitFolio(page);
    return false;
  }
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

/** Needs the folio's lock and a reference. Returns whether putting that will free it. */
export function evict(head: number): boolean {
  if (!isAnon(head)) return evictFile(head);
  if (i32[frameAt(head) + Frame.lazyFree] !== 0) return dropLazyFree(head);
  return folioPages(head) === HPAGE_PAGES ? evictHuge(head) : evictAnon(head);
}
