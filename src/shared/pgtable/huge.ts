// Huge mappings: making, emptying and splitting them.
import { i32 } from '../arena/arena.js';
import { HPAGE_PAGES, HPAGE_SIZE } from '../base/page.js';
import { refsOf } from '../frames/folio.js';
import { isCounted, Pfn } from '../frames/frame.js';
import { makePte, pageOf, Pte } from '../frames/pte.js';
import { baseOf, findLeaf, Leaf, Shape, shapeOf, SLOTS } from '../frames/tables.js';
import { hit, Path } from '../log/paths.js';
import type { Mm } from '../mm/types.js';
import { invalidateRangeEnd, invalidateRangeStart } from '../notifier/invalidate.js';
import { spinLockAt, spinUnlockAt } from '../sync/spinlock.js';
import { setPte } from './page-table.js';

/** Maps a whole folio. Needs the table's lock. */
export function setHuge(leaf: number, head: number, bits: number): void {
  i32[leaf + Leaf.shape] = Shape.huge;
  for (let i = 0; i < SLOTS; i++) setPte(leaf, leaf + Leaf.entries + i, makePte(head + i, bits));
}

/** Empties a huge mapping for the moment, so that no CPU reads the old pages once another can write to the new ones. */
export function clearHuge(leaf: number): void {
  for (let i = 0; i < SLOTS; i++) setPte(leaf, leaf + Leaf.entries + i, 0);
}

/** Turns the huge mapping at `address`, if there is one, into ordinary entries. The folio stays whole. */
export function splitHugePmd(mm: Mm, address: number): void {
  const leaf = findLeaf(mm.root, address);
  if (leaf === 0 || shapeOf(leaf) !== Shape.huge) return;
  const range = invalidateRangeStart(mm, 'clear', baseOf(leaf), baseOf(leaf) + HPAGE_SIZE);
  spinLockAt(leaf);
  if (shapeOf(leaf) === Shape.huge) {
    hit(Path.pmdSplit);
    const first = leaf + Leaf.entries;
    const pte = i32[first];
    if (!isCounted(pageOf(pte))) {
      for (let entry = first; entry < first + SLOTS; entry++)
        setPte(leaf, entry, makePte(Pfn.zero, pte & (Pte.KIND | Pte.protNone)));
    }
    i32[leaf + Leaf.shape] = Shape.ptes;
  }
  spinUnlockAt(leaf);
  invalidateRangeEnd(range);
}

/** Makes a huge mapping writable if no one else has its folio. Needs the table's lock. */
export function reuseHuge(leaf: number): boolean {
  const pte = i32[leaf + Leaf.entries];
  const head = pageOf(pte);
  if (!isCounted(head) || !(pte & Pte.anonExclusive || refsOf(head) === HPAGE_PAGES)) return false;
  hit(Path.cowReuse);
  setHuge(leaf, head, Pte.present | Pte.RIGHTS);
  return true;
}
