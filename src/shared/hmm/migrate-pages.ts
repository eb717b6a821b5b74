// Migration, steps two and three: let the new pages stand for the memory, then point the entries at them.
import { settings } from '../actor/cpu.js';
import { i32 } from '../arena/arena.js';
import { HPAGE_PAGES, PAGE_SIZE } from '../base/page.js';
import { getPage, holdsFolioLock, liveFolio, unlockAndPut } from '../frames/folio.js';
import { deviceOf, folioPages, Frame, frameAt, isCounted } from '../frames/frame.js';
import { kindOf, makePte, pageOf, Pte } from '../frames/pte.js';
import { ensureLeaf, entryAt, findLeaf, Shape, shapeOf } from '../frames/tables.js';
import { mightSleep } from '../lockdep/held.js';
import { hit, Path } from '../log/paths.js';
import { remark } from '../log/remarks.js';
import { report } from '../log/report.js';
import { prepareAnon } from '../mm/anon-prepare.js';
import { VM_UFFD_MISSING, type Vma, vmaIsAnonymous } from '../mm/types.js';
import { mmOf } from '../mm/vma.js';
import { invalidateRangeEnd, invalidateRangeStart, type Invalidation } from '../notifier/invalidate.js';
import { clearHuge, setHuge, splitHugePmd } from '../pgtable/huge.js';
import { splitMigrationTables } from '../pgtable/migration-entries.js';
import { adoptAnon, ownedBits } from '../pgtable/new-anon.js';
import { populate, setPte } from '../pgtable/page-table.js';
import { splitUnmapped } from '../pgtable/split.js';
import { finishMigration, moveIdentity } from '../reclaim/migrate.js';
import { maybeReclaim } from '../reclaim/page-alloc.js';
import { spinLockAt, spinUnlockAt } from '../sync/spinlock.js';
import { describeMove } from './describe.js';
import { isFaultFolio, isMovable, releaseSource } from './migrate-setup.js';
import {
  MIGRATE_PFN_COMPOUND,
  MIGRATE_PFN_MIGRATE,
  MIGRATE_PFN_WRITE,
  migratePfn,
  migratePfnToPage,
  type MigrateVma,
} from './migrate-types.js';

/** Fills a hole, or replaces the zero page. */
function insertPage(vma: Vma, address: number, page: number): boolean {
  const mm = mmOf(vma);
  if (!vmaIsAnonymous(vma)) return false;
  // A page table or an anon_vma has to be allocated.
  if (!vma.anon || findLeaf(mm.root, address) === 0) maybeReclaim();
  const leaf = ensureLeaf(mm.root, address, mm.$ref);
  if (leaf === 0) return false;
  prepareAnon(vma);
  const huge = folioPages(page) > 1;
  const entry = entryAt(leaf, address);
  spinLockAt(leaf);
  const pte = i32[entry];
  const empty = pte === 0 || (kindOf(pte) === Pte.present && !isCounted(pageOf(pte)));
  const fits =
    empty && shapeOf(leaf) !== (huge ? Shape.ptes : Shape.huge) && !mm.unstable && !(vma.flags & VM_UFFD_MISSING);
  if (fits) {
    hit(Path.migrateHole);
    // The driver's own reference lasts until finalize.
    getPage(page);
    adoptAnon(vma, address, page);
    const bits =
      (deviceOf(page) < 0 ? ownedBits(vma) : Pte.devicePrivate | (ownedBits(vma) & Pte.write)) | Pte.anonExclusive;
    if (huge) {
      if (pte !== 0) clearHuge(leaf);
      setHuge(leaf, page, bits);
    } else {
      populate(leaf);
      // Cleared first, so that no CPU reads the zero page once another can write to the new one.
      if (pte !== 0) setPte(leaf, entry, 0);
      setPte(leaf, entry, makePte(page, bits));
    }
  }
  spinUnlockAt(leaf);
  return fits;
}

/** The source is huge but the destination is not: turns slot `i` into 512 ordinary ones. */
function splitSource(args: MigrateVma, i: number): boolean {
  const { src, faultPage } = args;
  const head = migratePfnToPage(src[i]);
  if (head === 0) {
    splitHugePmd(mmOf(args.vma), args.start + i * PAGE_SIZE);
    src.fill(MIGRATE_PFN_MIGRATE, i, i + HPAGE_PAGES);
    return true;
  }
  splitMigrationTables(head);
  const faulted = isFaultFolio(head, faultPage);
  if (splitUnmapped(head, faulted ? 1 : 0, faulted ? faultPage : head) !== 0) {
    src[i] &= ~MIGRATE_PFN_COMPOUND;
    return false;
  }
  hit(Path.migrateSplit);
  const flags = MIGRATE_PFN_MIGRATE | (src[i] & MIGRATE_PFN_WRITE);
  for (let piece = 0; piece < HPAGE_PAGES; piece++) src[i + piece] = migratePfn(head + piece) | flags;
  return true;
}

function assertDestination(page: number): void {
  const at = liveFolio(page);
  if (!holdsFolioLock(page))
    report('lock-misuse', 'a migration target is not locked', 'Each page in dst must be locked by the caller.');
  if (frameAt(page) !== at || i32[at + Frame.mapping] !== 0) {
    report('api-misuse', 'a migration target is in use', 'Each page in dst must be a newly allocated folio.');
  }
}

function movePage(from: number, to: number, faultPage: number): boolean {
  if (folioPages(from) !== folioPages(to) || !isMovable(from, faultPage) || !moveIdentity(from, to)) return false;
  hit(deviceOf(to) >= 0 ? Path.migrateToDevice : Path.migrateToSystem);
  if (folioPages(to) > 1) hit(Path.migrateHuge);
  return true;
}

function movePages(src: number[], dst: number[], args: MigrateVma | null): void {
  mightSleep();
  let holes: Invalidation | null = null;
  for (let i = 0; i < src.length; i++) {
    if (!(src[i] & MIGRATE_PFN_MIGRATE)) continue;
    const to = migratePfnToPage(dst[i]);
    let moved = to !== 0;
    if (moved) assertDestination(to);
    if (moved && ((src[i] & MIGRATE_PFN_COMPOUND) !== 0) !== folioPages(to) > 1) {
      moved = folioPages(to) === 1 && args !== null && splitSource(args, i);
    }
    const from = migratePfnToPage(src[i]);
    if (moved && from !== 0) {
      moved = movePage(from, to, args?.faultPage ?? 0);
    } else if (moved && args) {
      const address = args.start + i * PAGE_SIZE;
      holes ??= invalidateRangeStart(mmOf(args.vma), 'migrate', address, args.end, args.pgmapOwner);
      moved = insertPage(args.vma, address, to);
    }
    if (!moved) src[i] &= ~MIGRATE_PFN_MIGRATE;
  }
  if (holes) invalidateRangeEnd(holes);
}

function finalize(src: number[], dst: number[], faultPage: number): void {
  for (let i = 0; i < src.length; i++) {
    const from = migratePfnToPage(src[i]);
    const to = migratePfnToPage(dst[i]);
    if (from !== 0) {
      const moved = (src[i] & MIGRATE_PFN_MIGRATE) !== 0 && to !== 0;
      if (moved && i32[frameAt(from) + Frame.target] !== to) {
        report(
          'api-misuse',
          'a migration was finalized too early',
          'The pages step must come between setup and finalize.',
        );
      }
      finishMigration(from, moved ? to : from);
      releaseSource(from, faultPage);
    }
    if (to !== 0) unlockAndPut(to);
  }
}

/** Clears MIGRATE_PFN_MIGRATE in the source slot of each page that did not move after all. */
export function migrateVmaPages(args: MigrateVma): void {
  if (settings.tracing) remark('migrate', `migrateVmaPages: ${describeMove(args.src, args.dst)}`);
  mmOf(args.vma).mmapLock.assertHeld();
  movePages(args.src, args.dst, args);
}

/** Maps the new pages, or the old ones again, and unlocks and releases both. */
export function migrateVmaFinalize(args: MigrateVma): void {
  if (settings.tracing) remark('migrate', `migrateVmaFinalize: ${describeMove(args.src, args.dst)}`);
  finalize(args.src, args.dst, args.faultPage);
}

/** With no VMA a huge page cannot be split, so it stays unless its destination is huge too. */
export function migrateDevicePages(src: number[], dst: number[]): void {
  if (settings.tracing) remark('migrate', `migrateDevicePages: ${describeMove(src, dst)}`);
  movePages(src, dst, null);
}

export function migrateDeviceFinalize(src: number[], dst: number[]): void {
  if (settings.tracing) remark('migrate', `migrateDeviceFinalize: ${describeMove(src, dst)}`);
  finalize(src, dst, 0);
}
