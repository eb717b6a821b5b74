// MADV_COLLAPSE on shared memory and files: the page cache gets a huge folio, and then the caller maps it.
import { i32 } from '../arena/arena.js';
import { HPAGE_PAGES, HPAGE_SIZE, PAGE_SIZE } from '../base/page.js';
import { Path } from '../base/path-names.js';
import { findHugeFolio, fitsHugeFolio, mapHugeFolio } from '../fault/huge-file-fault.js';
import { isReaped } from '../fault/vm-fault.js';
import { copyContents } from '../frames/contents.js';
import {
  getPage,
  hasExtraRefs,
  lockFolio,
  lockNewFolio,
  markDirty,
  putPage,
  trylockFolio,
  unlockAndPut,
  unlockFolio,
} from '../frames/folio.js';
import { folioPages, Frame, frameAt, setMapping, Zone } from '../frames/frame.js';
import { kindOf, makePte, pageOf, Pte } from '../frames/pte.js';
import { baseOf, ensureLeaf, entriesOf, findLeaf, hasPmdTable, Leaf, Shape, shapeOf, SLOTS } from '../frames/tables.js';
import { allocateFrames } from '../frames/zones.js';
import { hit } from '../log/paths.js';
import { ownersIn } from '../memory/interval-tree.js';
import { getFile, isCachedAt, lookUp, putFile } from '../mm/page-cache.js';
import { type File, type Mm, offsetIn, VM_UFFD_MISSING, type Vma } from '../mm/types.js';
import { mmOf, vmaAt } from '../mm/vma.js';
import { invalidateRangeEnd, invalidateRangeStart } from '../notifier/invalidate.js';
import { forEachVma, placementOf, unmapFileFolio } from '../pgtable/rmap.js';
import { zapVma } from '../pgtable/zap.js';
import { isUnused } from '../reclaim/evict.js';
import { expectWorkOn } from '../sched/progress.js';
import { spinLockAt, spinUnlockAt } from '../sync/spinlock.js';
import type { Outcome } from './collapse-outcomes.js';

const isPresent = (stored: number): boolean => kindOf(stored) === Pte.present;

/** Locks and unmaps each cached page of the leaf, and adds it to `held` with a reference. False if one is in use. */
function seize(file: File, leaf: number, held: Set<number>): boolean {
  for (let entry = leaf + Leaf.entries; entry < leaf + Leaf.entries + SLOTS; entry++) {
    const stored = lookUp(file, entry);
    if (!isPresent(stored)) continue;
    const page = pageOf(stored);
    if (folioPages(page) > 1 || !trylockFolio(page)) {
      putPage(page);
      return false;
    }
    held.add(page);
    if (!isCachedAt(page, entry)) return false;
    unmapFileFolio(page);
    if (!isUnused(page)) return false;
  }
  return true;
}

/** Filling a hole would hide it from a userfaultfd handler. Linux counts a VMA that starts just past the range too. */
function isWatched(file: File, offset: number): boolean {
  file.rwsem.downRead();
  const vmas = ownersIn<Vma>(file.vmas, offset, offset + HPAGE_SIZE + PAGE_SIZE);
  const watched = vmas.some((vma) => vma.flags & VM_UFFD_MISSING);
  file.rwsem.upRead();
  return watched;
}

/** Puts `head` in the leaf's place, locked, unless a page has come in besides those `held`. */
function replacePages(file: File, leaf: number, held: Set<number>, head: number): boolean {
  file.cacheLock.lock();
  const unchanged = entriesOf(leaf).every((stored) => !isPresent(stored) || held.has(pageOf(stored)));
  if (unchanged) {
    hit(Path.collapse);
    lockNewFolio(head);
    getPage(head);
    markDirty(head);
    entriesOf(leaf).forEach((stored, i) => {
      const old = pageOf(stored);
      if (stored !== 0) copyContents(head + i, old);
      if (isPresent(stored)) i32[frameAt(old) + Frame.cacheEntry] = i32[frameAt(old) + Frame.mapping] = 0;
      putPage(old);
      i32[frameAt(head + i) + Frame.cacheEntry] = leaf + Leaf.entries + i;
      i32[leaf + Leaf.entries + i] = makePte(head + i, Pte.present);
    });
    setMapping(head, file.$ref, baseOf(leaf));
  }
  file.cacheLock.unlock();
  return unchanged;
}

/** Empties the PMDs of other VMAs with no private copies, so that their next fault maps the folio whole. */
function retractTables(head: number, mm: Mm, address: number): void {
  forEachVma(placementOf(head), (vma, start) => {
    const leaf = findLeaf(mmOf(vma).root, start);
    if (vma.anon || !fitsHugeFolio(vma, start) || leaf === 0 || shapeOf(leaf) !== Shape.ptes) return;
    const owner = mmOf(vma);
    if (owner === mm && start === address) return;
    const range = invalidateRangeStart(owner, 'clear', start, start + HPAGE_SIZE);
    // Here an ordinary table must stay one for as long as anyone holds its mmap_lock.
    if (owner.mmapLock.downWriteTrylock()) {
      if (!entriesOf(leaf).some(Boolean)) i32[leaf + Leaf.shape] = Shape.vacant;
      owner.mmapLock.upWrite();
    }
    invalidateRangeEnd(range);
  });
}

function gatherCache(file: File, offset: number, mm: Mm, address: number): Outcome {
  const leaf = findLeaf(file.root, offset);
  if (leaf === 0 || entriesOf(leaf).every((stored) => stored === 0)) return 'invalid';
  file.cacheLock.lock();
  const busy = entriesOf(leaf).some((stored) => isPresent(stored) && hasExtraRefs(pageOf(stored)));
  file.cacheLock.unlock();
  if (busy) return 'inUse';
  const head = allocateFrames(Zone.system, HPAGE_PAGES, 0);
  if (head === 0) return 'noMemory';
  expectWorkOn(HPAGE_PAGES);
  const held = new Set<number>();
  let outcome: Outcome = 'inUse';
  if (seize(file, leaf, held)) {
    if (entriesOf(leaf).includes(0) && isWatched(file, offset)) outcome = 'unfilled';
    else if (replacePages(file, leaf, held, head)) outcome = 'done';
  }
  if (outcome === 'done') {
    retractTables(head, mm, address);
    unlockFolio(head);
  }
  held.forEach((page) => unlockAndPut(page));
  putPage(head);
  return outcome;
}

/** Needs mmap_lock for write and the folio's lock. A private copy in the table is in the way. */
function replaceTable(vma: Vma, leaf: number, head: number): Outcome {
  if (shapeOf(leaf) === Shape.huge) return 'done';
  spinLockAt(leaf);
  const stranger = entriesOf(leaf).find((pte, i) => pte !== 0 && !(isPresent(pte) && pageOf(pte) === head + i));
  spinUnlockAt(leaf);
  if (stranger !== undefined) return isPresent(stranger) ? 'invalid' : 'unfit';
  if (shapeOf(leaf) === Shape.ptes) {
    const range = invalidateRangeStart(mmOf(vma), 'clear', baseOf(leaf), baseOf(leaf) + HPAGE_SIZE);
    zapVma(vma, baseOf(leaf), baseOf(leaf) + HPAGE_SIZE);
    invalidateRangeEnd(range);
  }
  spinLockAt(leaf);
  mapHugeFolio(vma, leaf, head);
  spinUnlockAt(leaf);
  return 'done';
}

/** Needs mmap_lock for write. */
function mapCollapsed(mm: Mm, address: number): Outcome {
  const vma = vmaAt(mm, address);
  if (!vma || !fitsHugeFolio(vma, address) || isReaped(vma)) return 'invalid';
  if (!hasPmdTable(mm.root, address)) return 'unfit';
  const leaf = ensureLeaf(mm.root, address, mm.$ref);
  if (leaf === 0) return 'noMemory';
  const head = findHugeFolio(vma.file as File, offsetIn(vma, address));
  if (head === 0) return 'unfit';
  lockFolio(head);
  const outcome = replaceTable(vma, leaf, head);
  unlockAndPut(head);
  return outcome;
}

/** Needs mmap_lock for read, and drops it meanwhile. */
export function collapseFile(vma: Vma, address: number): Outcome {
  const mm = mmOf(vma);
  const file = getFile(vma.file as File);
  const offset = offsetIn(vma, address);
  mm.mmapLock.upRead();
  const head = findHugeFolio(file, offset);
  putPage(head);
  let outcome = head === 0 ? gatherCache(file, offset, mm, address) : 'done';
  putFile(file);
  if (outcome === 'done') {
    mm.mmapLock.downWrite();
    outcome = mapCollapsed(mm, address);
    mm.mmapLock.upWrite();
  }
  mm.mmapLock.downRead();
  return outcome;
}
