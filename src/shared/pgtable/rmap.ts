// From a folio to the entries that map it. Everything here needs the folio's lock.
import { i32 } from '../arena/arena.js';
import { PAGE_SIZE } from '../base/page.js';
import { dropMappings, isPinned, mapcountOf } from '../frames/folio.js';
import { folioPages, Frame, frameAt, isAnon, offsetOfFolio } from '../frames/frame.js';
import { isMapping, kindOf, pageOf, Pte } from '../frames/pte.js';
import { addressAt, endEntry, firstEntry, Leaf, leavesIn, Shape, shapeOf, SLOTS } from '../frames/tables.js';
import { ownersIn } from '../memory/interval-tree.js';
import { deref } from '../memory/views.js';
import { descendsFrom, putAnonVma, rootOf, tryGetAnonVma } from '../mm/anon-vma.js';
import type { File, Vma } from '../mm/types.js';
import { mmOf } from '../mm/vma.js';
import { invalidateRangeEnd, invalidateRangeStart } from '../notifier/invalidate.js';
import { spinLockAt, spinUnlockAt } from '../sync/spinlock.js';
import { invalidateAndSplitPmd } from './huge.js';
import { setPte } from './page-table.js';

/** A run of pages, and how to find the VMAs that may map them. It outlives a split or a move of the folio. */
export interface Placement {
  mapping: number;
  anonymous: boolean;
  offset: number;
  first: number;
  pages: number;
}

export function placementOf(head: number): Placement {
  const at = frameAt(head);
  const anonymous = i32[at + Frame.cacheEntry] === 0;
  return {
    mapping: i32[at + Frame.mapping],
    anonymous,
    offset: offsetOfFolio(head),
    first: head,
    pages: folioPages(head),
  };
}

export const inAnonOrder = (a: Vma, b: Vma): number => a.offset - b.offset || (a.anonOrder - b.anonOrder) | 0;
const inFileOrder = (a: Vma, b: Vma): number => a.offset - b.offset || (a.fileOrder - b.fileOrder) | 0;

/** Visits each VMA that might map the pages, with their addresses there, until `visit` returns false. */
export function forEachVma(
  place: Placement,
  visit: (vma: Vma, start: number, end: number) => unknown,
  lockForWrite: boolean = false,
): void {
  if (place.mapping === 0) return;
  const anon = place.anonymous ? tryGetAnonVma(place.mapping) : null;
  const root = place.anonymous ? anon && rootOf(anon) : deref<File>(place.mapping);
  if (!root) return;
  const from = place.offset;
  const to = from + place.pages * PAGE_SIZE;
  if (lockForWrite) root.rwsem.downWrite();
  else root.rwsem.downRead();
  for (const vma of ownersIn<Vma>(root.vmas, from, to).sort(anon ? inAnonOrder : inFileOrder)) {
    // A VMA that is just getting its AnonVma has no pages yet.
    if (anon && !descendsFrom(vma.anon, anon)) continue;
    const shift = vma.start - vma.offset;
    if (visit(vma, Math.max(from + shift, vma.start), Math.min(to + shift, vma.end)) === false) break;
  }
  if (lockForWrite) root.rwsem.upWrite();
  else root.rwsem.upRead();
  if (anon) putAnonVma(anon);
}

export interface EntryVisitor {
  /** Visit the pages' migration entries, instead of their mappings. */
  migrating?: boolean;
  /** Runs under the table's lock. Returning false ends the walk. */
  visit(leaf: number, entry: number, vma: Vma, address: number): unknown;
}

function visitEntries(place: Placement, visitor: EntryVisitor, vma: Vma, start: number, end: number): boolean {
  const matches = (pte: number): boolean =>
    (visitor.migrating ? kindOf(pte) === Pte.migration : isMapping(pte)) &&
    pageOf(pte) >= place.first &&
    pageOf(pte) < place.first + place.pages;

  return leavesIn(mmOf(vma).root, start, end).every((leaf) => {
    let more = true;
    spinLockAt(leaf);
    for (let entry = firstEntry(leaf, start), last = endEntry(leaf, end); entry < last && more; entry++) {
      if (matches(i32[entry])) more = visitor.visit(leaf, entry, vma, addressAt(leaf, entry)) !== false;
    }
    spinUnlockAt(leaf);
    return more;
  });
}

export function forEachEntry(place: Placement, visitor: EntryVisitor): void {
  forEachVma(place, (vma, start, end) => visitEntries(place, visitor, vma, start, end));
}

/**
 * Lets `visit` take away a folio's mappings. Until the last is gone, notifiers hear of every VMA that might have one.
 * A walk for a split has the reverse map to itself, and first invalidates each VMA's whole 2 MiB.
 */
export function unmapFolio(head: number, visit: EntryVisitor['visit'], forSplit: boolean = false): void {
  const place = placementOf(head);
  const unmapIn = (vma: Vma, start: number, end: number): boolean => {
    if (forSplit) invalidateAndSplitPmd(mmOf(vma), start, head);
    const range = invalidateRangeStart(mmOf(vma), 'clear', start, end);
    const more = visitEntries(place, { visit }, vma, start, end);
    invalidateRangeEnd(range);
    return more && mapcountOf(head) > 0;
  };
  forEachVma(place, unmapIn, forSplit);
}

/** Takes away all mappings of a file's folio, pinned or not. */
export function unmapFileFolio(head: number): void {
  if (mapcountOf(head) === 0) return;
  unmapFolio(head, (leaf, entry) => {
    setPte(leaf, entry, 0);
    if (shapeOf(leaf) === Shape.huge && entry === leaf + Leaf.entries + SLOTS - 1)
      i32[leaf + Leaf.shape] = Shape.vacant;
    dropMappings(head);
  });
}

/**
 * Whether a walk must leave the page mapped: a fork could otherwise share it, and a write replace it.
 * Needs the lock of a table that maps it, as pins are taken under that.
 */
export function isPinnedAnon(page: number): boolean {
  return isPinned(page) && isAnon(page);
}
