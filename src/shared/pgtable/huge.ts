// Huge mappings: making, emptying and splitting them.
import { i32 } from '../arena/arena.js';
import { alignDown, HPAGE_PAGES, HPAGE_SIZE } from '../base/page.js';
import { dropMappings, markEntryDirty, refsOf } from '../frames/folio.js';
import { isAnon, isCounted, Pfn } from '../frames/frame.js';
import { kindOf, makePte, pageOf, Pte } from '../frames/pte.js';
import { findLeaf, hasPmdTable, Leaf, Shape, shapeOf, SLOTS } from '../frames/tables.js';
import { hit, Path } from '../log/paths.js';
import type { Mm, Vma } from '../mm/types.js';
import { invalidateRangeEnd, invalidateRangeStart } from '../notifier/invalidate.js';
import { spinLockAt, spinUnlockAt } from '../sync/spinlock.js';
import { claimAnon } from './new-anon.js';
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

export function isFileMapping(pte: number): boolean {
  return kindOf(pte) === Pte.present && isCounted(pageOf(pte)) && !isAnon(pageOf(pte));
}

/** Needs the table's lock. */
function splitTable(leaf: number): void {
  hit(Path.pmdSplit);
  const first = leaf + Leaf.entries;
  const pte = i32[first];
  if (isFileMapping(pte)) {
    // The pages can be faulted in again, so Linux just drops the mapping.
    clearHuge(leaf);
    i32[leaf + Leaf.shape] = Shape.vacant;
    return dropMappings(pageOf(pte), SLOTS);
  }
  if (!isCounted(pageOf(pte))) {
    for (let entry = first; entry < first + SLOTS; entry++)
      setPte(leaf, entry, makePte(Pfn.zero, pte & (Pte.KIND | Pte.protNone)));
  }
  i32[leaf + Leaf.shape] = Shape.ptes;
}

/**
 * For the callers that in Linux do not look first: notifiers hear of the 2 MiB around `address`, huge or not.
 * With `head`, only a mapping of that folio is split.
 */
export function invalidateAndSplitPmd(mm: Mm, address: number, head: number = 0): void {
  if (!hasPmdTable(mm.root, address)) return;
  const base = alignDown(address, HPAGE_SIZE);
  const range = invalidateRangeStart(mm, 'clear', base, base + HPAGE_SIZE);
  const leaf = findLeaf(mm.root, address);
  if (leaf !== 0) {
    spinLockAt(leaf);
    if (shapeOf(leaf) === Shape.huge && (head === 0 || pageOf(i32[leaf + Leaf.entries]) === head)) splitTable(leaf);
    spinUnlockAt(leaf);
  }
  invalidateRangeEnd(range);
}

/** Turns the huge mapping at `address`, if there is one, into ordinary entries. The folio stays whole. */
export function splitHugePmd(mm: Mm, address: number, head: number = 0): void {
  const leaf = findLeaf(mm.root, address);
  if (leaf !== 0 && shapeOf(leaf) === Shape.huge) invalidateAndSplitPmd(mm, address, head);
}

/** Gives a huge mapping these rights if no one else has its folio. Needs the table's lock. */
export function reuseHuge(vma: Vma, leaf: number, rights: number): boolean {
  const pte = i32[leaf + Leaf.entries];
  const head = pageOf(pte);
  if (!isAnon(head) || !(pte & Pte.anonExclusive || refsOf(head) === HPAGE_PAGES)) return false;
  hit(Path.cowReuse);
  if (!(pte & Pte.anonExclusive)) claimAnon(vma, head);
  if (rights & Pte.write) markEntryDirty(head);
  setHuge(leaf, head, Pte.present | rights);
  return true;
}
