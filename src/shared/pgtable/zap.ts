// Clearing page-table entries. The caller tells the notifiers.
import { i32 } from '../arena/arena.js';
import { dropMappings, putPage } from '../frames/folio.js';
import { folioAt, Frame } from '../frames/frame.js';
import { isMapping, kindOf, pageOf, Pte } from '../frames/pte.js';
import { dropSwapEntry, tidySwapCache } from '../frames/swap-cache.js';
import { endEntry, firstEntry, Leaf, leavesIn, Shape, shapeOf, SLOTS } from '../frames/tables.js';
import type { Vma } from '../mm/types.js';
import { mmOf } from '../mm/vma.js';
import { spinLockAt, spinUnlockAt } from '../sync/spinlock.js';
import { setPte } from './page-table.js';

/** Gives up what an entry that has just been replaced referred to. */
export function releaseEntry(pte: number): void {
  const page = pageOf(pte);
  if (isMapping(pte)) {
    const swapped = i32[folioAt(page) + Frame.swap] !== 0;
    dropMappings(page);
    if (swapped) tidySwapCache(page);
  } else if (kindOf(pte) === Pte.swap) {
    dropSwapEntry(page);
  } else if (kindOf(pte) === Pte.deviceExclusive) {
    putPage(page);
  }
}

function zapLeaf(leaf: number, first: number, end: number): void {
  spinLockAt(leaf);
  if (shapeOf(leaf) === Shape.huge && end - first < SLOTS) i32[leaf + Leaf.shape] = Shape.ptes;
  const huge = shapeOf(leaf) === Shape.huge;
  const firstPte = i32[first];
  for (let entry = first; entry < end; entry++) {
    const pte = i32[entry];
    if (pte === 0) continue;
    setPte(leaf, entry, 0);
    i32[entry + Leaf.EXPECTED] = 0;
    if (!huge) releaseEntry(pte);
  }
  if (huge) {
    i32[leaf + Leaf.shape] = Shape.vacant;
    if (isMapping(firstPte)) dropMappings(pageOf(firstPte), SLOTS);
  }
  spinUnlockAt(leaf);
}

/**
 * A huge mapping that the range cuts is turned into ordinary entries.
 * @opaque
 */
export function zapVma(vma: Vma, start: number, end: number): void {
  for (const leaf of leavesIn(mmOf(vma).root, start, end)) zapLeaf(leaf, firstEntry(leaf, start), endEntry(leaf, end));
}
