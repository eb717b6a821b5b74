// Moving one locked, unmapped folio's identity to another, and compaction, which does so for system pages.
import { i32 } from '../arena/arena.js';
import { copyContents } from '../frames/contents.js';
import {
  getPage,
  lockNewFolio,
  mapcountOf,
  putPage,
  trylockFolio,
  unlockAndPut,
  unlockFolio,
} from '../frames/folio.js';
import { deviceOf, folioPages, Frame, frameAt, isAnon, offsetOfFolio, setMapping, Zone } from '../frames/frame.js';
import { makePte, Pte } from '../frames/pte.js';
import { freeSwap } from '../frames/swap-cache.js';
import { allocateFrames, POISON } from '../frames/zones.js';
import { hit, Path } from '../log/paths.js';
import { replaceInCache } from '../mm/page-cache.js';
import { remap, unmapForMigration } from '../pgtable/migration-entries.js';
import { placementOf } from '../pgtable/rmap.js';
import { isUnused } from './evict.js';
import { scanFrames } from './reclaim.js';

/** After this `to` stands for the memory, though no entry points to it yet. Both must be locked. */
export function moveIdentity(from: number, to: number): boolean {
  const source = frameAt(from);
  const target = frameAt(to);
  const mapping = i32[source + Frame.mapping];
  if (isAnon(from)) {
    if (!freeSwap(from)) return false;
  } else {
    // Devices take anonymous memory only, and nothing here moves a huge file folio.
    if (deviceOf(to) >= 0 || folioPages(from) > 1) return false;
    i32[target + Frame.cacheEntry] = i32[source + Frame.cacheEntry];
    getPage(to);
    if (!replaceInCache(from, makePte(to, Pte.present))) {
      i32[target + Frame.cacheEntry] = 0;
      putPage(to);
      return false;
    }
  }
  i32[target + Frame.dirty] = i32[source + Frame.dirty];
  i32[target + Frame.lazyFree] = i32[source + Frame.lazyFree];
  setMapping(to, mapping, offsetOfFolio(from));
  for (let i = folioPages(from) - 1; i >= 0; i--) {
    i32[frameAt(from + i) + Frame.target] = to + i;
    i32[frameAt(to + i) + Frame.rewritten] = i32[frameAt(from + i) + Frame.rewritten];
  }
  return true;
}

/** Puts the entries of `from` back, pointing at `to`, which may be `from` itself. */
export function finishMigration(from: number, to: number): void {
  remap({ ...placementOf(to), first: from }, (page) => page - from + to);
}

function compactLocked(page: number): boolean {
  if (folioPages(page) > 1 || i32[frameAt(page) + Frame.mapping] === 0) return false;
  // Extra references to a file page show only after it has been unmapped.
  if (isAnon(page) && !isUnused(page)) return false;
  const copy = allocateFrames(Zone.system, 1, POISON);
  if (copy === 0) return false;
  lockNewFolio(copy);
  if (mapcountOf(page) > 0) unmapForMigration(page, false);
  let moved = mapcountOf(page) === 0 && isUnused(page);
  if (moved) {
    copyContents(copy, page);
    moved = moveIdentity(page, copy);
  }
  finishMigration(page, moved ? copy : page);
  unlockAndPut(copy);
  if (moved) hit(Path.compaction);
  return moved;
}

/** Moves up to `goal` pages to other frames and returns how many it did. */
export function compact(goal: number): number {
  return scanFrames(goal, (page) => {
    let moved = false;
    if (trylockFolio(page)) {
      moved = compactLocked(page);
      unlockFolio(page);
    }
    putPage(page);
    return moved;
  });
}
