// Migration, step one: lock the pages that can move and replace their entries.
import { kernel, settings } from '../actor/cpu.js';
import { i32 } from '../arena/arena.js';
import { EINVAL } from '../base/errno.js';
import { alignDown, describeRange, HPAGE_PAGES, PAGE_SIZE, pagesIn, pmdEnd } from '../base/page.js';
import {
  cacheRefs,
  getPage,
  isLocked,
  mapcountOf,
  putPage,
  refsOf,
  trylockFolio,
  unlockAndPut,
  unlockFolio,
} from '../frames/folio.js';
import { deviceOf, folioPages, Frame, frameAt, headOf, isCounted, Zone } from '../frames/frame.js';
import type { Device } from '../frames/pgmap.js';
import { isMapping, pageOf, Pte } from '../frames/pte.js';
import { entryAt, findLeaf, Shape, shapeOf } from '../frames/tables.js';
import { touchedFrames } from '../frames/zones.js';
import { mightSleep } from '../lockdep/held.js';
import { hit, Path } from '../log/paths.js';
import { answer, remark } from '../log/remarks.js';
import { describeValue, nameOf } from '../memory/names.js';
import { assertUsable } from '../mm/refs.js';
import { VM_HUGETLB, VM_SPECIAL, vmaIsAnonymous } from '../mm/types.js';
import { mmOf } from '../mm/vma.js';
import { invalidateRangeEnd, invalidateRangeStart } from '../notifier/invalidate.js';
import { splitHugePmd } from '../pgtable/huge.js';
import { freezeEntry, unmapForMigration } from '../pgtable/migration-entries.js';
import { splitFolio } from '../pgtable/split.js';
import { finishMigration } from '../reclaim/migrate.js';
import { tryGetInUse } from '../reclaim/reclaim.js';
import { expectWorkOn } from '../sched/progress.js';
import { spinLockAt, spinUnlockAt } from '../sync/spinlock.js';
import { describeSources } from './describe.js';
import {
  MIGRATE_PFN_COMPOUND,
  MIGRATE_PFN_MIGRATE,
  MIGRATE_PFN_WRITE,
  MIGRATE_VMA_SELECT_COMPOUND,
  MIGRATE_VMA_SELECT_DEVICE_PRIVATE,
  MIGRATE_VMA_SELECT_SYSTEM,
  migratePfn,
  migratePfnToPage,
  type MigrateVma,
} from './migrate-types.js';

export function isFaultFolio(page: number, faultPage: number): boolean {
  return faultPage !== 0 && headOf(faultPage) === headOf(page);
}

/** Such a folio's lock is not the migration's to take or to drop. */
function isLockedByFault(page: number, faultPage: number): boolean {
  return isFaultFolio(page, faultPage) && kernel().faultLocksDevicePage;
}

function isSelected({ flags, pgmapOwner }: MigrateVma, pte: number): boolean {
  if (!isMapping(pte)) return false;
  const device = deviceOf(pageOf(pte));
  return device < 0
    ? (flags & MIGRATE_VMA_SELECT_SYSTEM) !== 0
    : (flags & MIGRATE_VMA_SELECT_DEVICE_PRIVATE) !== 0 && device === pgmapOwner?.id;
}

export function setOwner(head: number, owner: Device | null): void {
  for (let i = folioPages(head) - 1; i >= 0; i--) i32[frameAt(head + i) + Frame.owner] = owner ? owner.id + 1 : 0;
}

/** Needs the table's lock. Takes `count` entries that map one folio, and returns their slot. */
function collectEntry(args: MigrateVma, leaf: number, entry: number, count: number): number {
  const pte = leaf === 0 ? 0 : i32[entry];
  const compound = count > 1 ? MIGRATE_PFN_COMPOUND : 0;
  if (pte === 0) return vmaIsAnonymous(args.vma) ? MIGRATE_PFN_MIGRATE | compound : 0;
  if (!isSelected(args, pte)) return 0;
  const page = pageOf(pte);
  if (!isCounted(page)) return MIGRATE_PFN_MIGRATE | compound;
  if (folioPages(page) !== count || !(isLockedByFault(page, args.faultPage) || trylockFolio(page))) return 0;
  getPage(page);
  setOwner(page, args.pgmapOwner);
  for (let i = 0; i < count; i++) freezeEntry(leaf, entry + i);
  return migratePfn(page) | MIGRATE_PFN_MIGRATE | compound | (pte & Pte.write ? MIGRATE_PFN_WRITE : 0);
}

/** For an entry that maps part of a huge page. `whole` says that the migration could take a huge mapping as it is. */
function mustSplit(args: MigrateVma, pte: number, hugeMapping: boolean, whole: boolean): boolean {
  if (!isMapping(pte)) return false;
  const system = deviceOf(pageOf(pte)) < 0;
  if (!isSelected(args, pte)) return hugeMapping && system && kernel().migrationSplitsUnselected;
  // Huge device pages came with the later rule, and could never come back without it.
  return hugeMapping ? !whole : !system || kernel().migrationSplitsFolios;
}

/** One that will not split is left for collection to pass over. */
function splitLargeFolios(args: MigrateVma, leaf: number, first: number, end: number, whole: boolean): void {
  spinLockAt(leaf);
  for (let entry = first, refused = 0; entry < end; entry++) {
    const page = pageOf(i32[entry]);
    if (!mustSplit(args, i32[entry], shapeOf(leaf) === Shape.huge, whole)) continue;
    if (!isCounted(page) || folioPages(page) === 1 || headOf(page) === refused) continue;
    refused = headOf(page);
    const mustLock = !isLockedByFault(page, args.faultPage);
    if (mustLock && !trylockFolio(page)) continue;
    // A split allows for one reference, so the fault's has to serve.
    const faulted = isFaultFolio(page, args.faultPage);
    const kept = faulted ? args.faultPage : page;
    if (!faulted) getPage(kept);
    spinUnlockAt(leaf);
    splitFolio(kept);
    if (mustLock) unlockFolio(kept);
    if (!faulted) putPage(kept);
    spinLockAt(leaf);
  }
  spinUnlockAt(leaf);
}

function mapsLargeFolio(first: number, end: number): boolean {
  for (let entry = first; entry < end; entry++) {
    if (isMapping(i32[entry]) && folioPages(pageOf(i32[entry])) > 1) return true;
  }
  return false;
}

function collectTable(args: MigrateVma, start: number, end: number): void {
  const mm = mmOf(args.vma);
  const leaf = findLeaf(mm.root, start);
  const first = entryAt(leaf, start);
  const pages = pagesIn(start, end);
  const slot = pagesIn(args.start, start);
  const whole = (args.flags & MIGRATE_VMA_SELECT_COMPOUND) !== 0 && pages === HPAGE_PAGES;
  if (leaf !== 0) {
    if (mapsLargeFolio(first, first + pages)) splitLargeFolios(args, leaf, first, first + pages, whole);
    const pte = i32[first];
    if (!isCounted(pageOf(pte)) && mustSplit(args, pte, true, whole)) splitHugePmd(mm, start);
    spinLockAt(leaf);
  }
  const shape = leaf === 0 ? Shape.vacant : shapeOf(leaf);
  if (whole && shape !== Shape.ptes) args.src[slot] = collectEntry(args, leaf, first, HPAGE_PAGES);
  else if (shape !== Shape.huge)
    for (let i = 0; i < pages; i++) args.src[slot + i] = collectEntry(args, leaf, first + i, 1);
  if (leaf !== 0) spinUnlockAt(leaf);
}

/** Whether the migrator, the fault and the caches hold the folio's only references. */
export function isMovable(page: number, faultPage: number): boolean {
  return mapcountOf(page) === 0 && refsOf(page) <= 1 + cacheRefs(page) + (isFaultFolio(page, faultPage) ? 1 : 0);
}

export function releaseSource(page: number, faultPage: number): void {
  setOwner(page, null);
  if (isLockedByFault(page, faultPage)) putPage(page);
  else unlockAndPut(page);
}

/** Unmaps the collected folios from other processes too, and puts back those that cannot move. */
function unmapCollected(src: number[], faultPage: number): number {
  let movable = 0;
  for (let i = 0; i < src.length; i++) {
    if (src[i] === 0) continue;
    const page = migratePfnToPage(src[i]);
    if (page !== 0 && mapcountOf(page) > 0) unmapForMigration(page, false);
    if (page === 0 || isMovable(page, faultPage)) {
      movable++;
      continue;
    }
    hit(Path.migrateRefused);
    finishMigration(page, page);
    releaseSource(page, faultPage);
    src[i] = 0;
  }
  return movable;
}

/** Needs mmap_lock. After 0, the caller must go on to `migrateVmaPages` and `migrateVmaFinalize`. */
export function migrateVmaSetup(args: MigrateVma): number {
  args.start = alignDown(args.start, PAGE_SIZE);
  args.end = alignDown(args.end, PAGE_SIZE);
  const { vma, start, end, faultPage } = args;
  mightSleep();
  if (settings.tracing)
    remark(
      'migrate',
      `migrateVmaSetup ${describeRange(start, end)}, owner ${describeValue(args.pgmapOwner)}, faultPage ${faultPage}`,
    );
  assertUsable(mmOf(vma));
  if (vma.flags & (VM_HUGETLB | VM_SPECIAL) || !(vma.start <= start && start < end && end <= vma.end))
    return answer('migrateVmaSetup', -EINVAL);
  if (faultPage !== 0 && (deviceOf(faultPage) < 0 || (kernel().faultLocksDevicePage && !isLocked(faultPage))))
    return answer('migrateVmaSetup', -EINVAL);
  expectWorkOn(pagesIn(start, end));
  args.src.length = args.dst.length = 0;
  for (let i = pagesIn(start, end); i > 0; i--) {
    args.src.push(0);
    args.dst.push(0);
  }
  const range = invalidateRangeStart(mmOf(vma), 'migrate', start, end, args.pgmapOwner);
  for (let from = start; from < end; from = pmdEnd(from, end)) collectTable(args, from, pmdEnd(from, end));
  invalidateRangeEnd(range);
  args.cpages = unmapCollected(args.src, faultPage);
  if (settings.tracing) remark('migrate', `migrateVmaSetup gives ${describeSources(args.src)}`);
  return 0;
}

/** The source slot of a device's folio, or 0 if it cannot be had. `only` is asked under its lock. */
export function collectFrame(page: number, only: (page: number) => boolean): number {
  // A page with no mapping yet is some other migration's destination.
  if (!tryGetInUse(page)) return 0;
  if (!trylockFolio(page)) putPage(page);
  else if (!only(page)) unlockAndPut(page);
  else {
    hit(Path.evictByFrame);
    return migratePfn(page) | MIGRATE_PFN_MIGRATE | (folioPages(page) > 1 ? MIGRATE_PFN_COMPOUND : 0);
  }
  return 0;
}

export function unmapFrames(src: number[]): void {
  expectWorkOn(src.length);
  unmapCollected(src, 0);
}

/**
 * Step one by frame, whoever maps the pages, and with no mmap_lock. Returns source slots for the device's folios,
 * with 511 empty ones after each huge one. The caller goes on to `migrateDevicePages` and `migrateDeviceFinalize`.
 */
export function migrateDeviceRange(device: Device, only: (page: number) => boolean = () => true): number[] {
  mightSleep();
  const src: number[] = [];
  for (const [first, end] of touchedFrames(Zone.firstDevice + device.id)) {
    for (let page = first; page < end; page++) {
      const slot = collectFrame(page, only);
      for (let i = 0; slot !== 0 && i < folioPages(page); i++) src.push(i === 0 ? slot : 0);
    }
  }
  unmapFrames(src);
  if (settings.tracing) remark('migrate', `migrateDeviceRange of ${nameOf(device)} gives ${describeSources(src)}`);
  return src;
}
