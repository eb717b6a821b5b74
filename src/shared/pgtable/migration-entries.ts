// Migration entries hold a page's place while it is unmapped. They hold no reference; the migrator has the folio locked.
import { i32 } from '../arena/arena.js';
import { label } from '../arena/labels.js';
import { addMappings, dropMappings, isDirty, markDirty } from '../frames/folio.js';
import { deviceOf, folioAt, Frame, isCounted } from '../frames/frame.js';
import { kindOf, makePte, pageOf, Pte } from '../frames/pte.js';
import { Leaf, Shape, SLOTS } from '../frames/tables.js';
import { mightSleep } from '../lockdep/held.js';
import { hit, Path } from '../log/paths.js';
import { VM_READ } from '../mm/types.js';
import { mmOf } from '../mm/vma.js';
import { spinLockAt, spinUnlockAt } from '../sync/spinlock.js';
import { waitUntil } from '../sync/wait-queue.js';
import { splitHugePmd } from './huge.js';
import { setPte } from './page-table.js';
import { forEachEntry, forEachVma, isPinnedAnon, type Placement, placementOf, unmapFolio } from './rmap.js';

const MIGRATION = label('a page under migration');

/** Needs mmap_lock, which keeps the table. */
export function waitForMigration(leaf: number, entry: number): void {
  mightSleep();
  spinLockAt(leaf);
  const pte = i32[entry];
  spinUnlockAt(leaf);
  if (kindOf(pte) !== Pte.migration) return;
  hit(Path.migrationWait);
  const owner = folioAt(pageOf(pte)) + Frame.lockOwner;
  waitUntil(leaf + Leaf.migrationWait, MIGRATION, () => Atomics.load(i32, entry) !== pte, { owner });
}

/** Needs the table's lock, and a reference besides the mapping's. */
export function freezeEntry(leaf: number, entry: number): void {
  const pte = i32[entry];
  setPte(leaf, entry, makePte(pageOf(pte), Pte.migration | (pte & Pte.RIGHTS)));
  if (isDirty(pageOf(pte))) markDirty(pageOf(pte));
  dropMappings(pageOf(pte));
}

function freezeUnlessPinned(leaf: number, entry: number): boolean {
  if (isPinnedAnon(pageOf(i32[entry]))) return false;
  freezeEntry(leaf, entry);
  return true;
}

/** Replaces every mapping of a locked folio. `toPtes` also splits its huge mappings. */
export function unmapForMigration(head: number, toPtes: boolean): void {
  unmapFolio(head, (leaf, entry) => {
    if (!freezeUnlessPinned(leaf, entry)) return false;
    // After the last entry, so that the table changes in one step.
    if (toPtes && entry === leaf + Leaf.entries + SLOTS - 1) i32[leaf + Leaf.shape] = Shape.ptes;
    return true;
  });
}

export function unmapForSplit(head: number): void {
  unmapFolio(head, freezeUnlessPinned, true);
}

/** Turns a locked huge folio's migration entries into ordinary ones, as a split needs. Notifiers hear of it. */
export function splitMigrationTables(head: number): void {
  forEachVma(placementOf(head), (vma, start) => splitHugePmd(mmOf(vma), start, head));
}

/** Points the migration entries of `place` at the pages that `choose` gives. */
export function remap(place: Placement, choose: (page: number) => number): void {
  forEachEntry(place, {
    migrating: true,
    visit(leaf, entry, vma) {
      const page = choose(pageOf(i32[entry]));
      const rights = isCounted(page) ? i32[entry] & Pte.RIGHTS : 0;
      const kind = deviceOf(page) >= 0 ? Pte.devicePrivate : Pte.present | (vma.flags & VM_READ ? 0 : Pte.protNone);
      addMappings(page);
      setPte(leaf, entry, makePte(page, kind | rights));
    },
  });
}
