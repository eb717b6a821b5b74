// Moving one locked, unmapped folio's identity to another, and compaction, which does so for system pages.
import { hit, Path } from '../check/paths.js';
import { i32 } from '../memory/arena.js';
import { copyContents } from './contents.js';
import { getPage, lockNewFolio, mapcountOf, putPage, trylockFolio, unlockAndPut, unlockFolio } from './folio.js';
import { deviceOf, folioPages, Frame, frameAt, isAnon, offsetOfFolio, setMapping, Zone } from './frame.js';
import { remap, unmapForMigration } from './migration-entries.js';
import { replaceInCache } from './page-cache.js';
import { makePte, Pte } from './pte.js';
import { isUnused, scanFrames } from './reclaim.js';
import { placementOf } from './rmap.js';
import { freeSwap } from './swap.js';
import { allocateFrames, POISON } from './zones.js';

/** After this `to` stands for the memory, though no entry points to it yet. Both must be locked. */
export function moveIdentity(from: number, to: number): boolean {
  const source = frameAt(from);
  const target = frameAt(to);
  const mapping = i32[source + Frame.mapping];
  if (isAnon(from)) {
    if (!freeSwap(from)) return false;
  } else {
    // Devices take anonymous memory only.
    if (deviceOf(to) >= 0) return false;
    i32[target + Frame.cacheEntry] = i32[source + Frame.cacheEntry];
    getPage(to);
    if (!replaceInCache(from, makePte(to, Pte.present))) {
      i32[target + Frame.cacheEntry] = 0;
      putPage(to);
      return false;
    }
  }
  i32[target + Frame.dirty] = i32[source + Frame.dirty];
  setMapping(to, mapping, offsetOfFolio(from));
  for (let i = folioPages(from) - 1; i >= 0; i--) i32[frameAt(from + i) + Frame.target] = to + i;
  return true;
}

/** Puts the entries of `from` back, pointing at `to`, which may be `from` itself. */
export function finishMigration(from: number, to: number): void {
  remap({ ...placementOf(to), first: from }, (page) => page - from + to);
}

function compactLocked(page: number): boolean {
  if (folioPages(page) > 1 || i32[frameAt(page) + Frame.mapping] === 0 || !isUnused(page)) return false;
  const copy = allocateFrames(Zone.system, 1, POISON);
  if (copy === 0) return false;
  lockNewFolio(copy);
  unmapForMigration(page, false);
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
