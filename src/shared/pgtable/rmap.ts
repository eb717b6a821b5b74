// From a folio to the entries that map it. Everything here needs the folio's lock.
import { i32 } from '../arena/arena.js';
import { PAGE_SIZE } from '../base/page.js';
import { isPinned } from '../frames/folio.js';
import { folioPages, Frame, frameAt, offsetOfFolio } from '../frames/frame.js';
import { isMapping, kindOf, pageOf, Pte } from '../frames/pte.js';
import { addressAt, endEntry, firstEntry, leavesIn } from '../frames/tables.js';
import { ownersIn } from '../memory/interval-tree.js';
import { deref } from '../memory/struct.js';
import { putAnonVma, tryGetAnonVma } from '../mm/anon-vma.js';
import type { File, Vma } from '../mm/types.js';
import { mmOf } from '../mm/vma.js';
import { invalidateRangeEnd, invalidateRangeStart } from '../notifier/invalidate.js';
import { spinLockAt, spinUnlockAt } from '../sync/spinlock.js';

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

export function forEachVma(place: Placement, visit: (vma: Vma, start: number, end: number) => void): void {
  if (place.mapping === 0) return;
  const anon = place.anonymous ? tryGetAnonVma(place.mapping) : null;
  const root = place.anonymous ? anon : deref<File>(place.mapping);
  if (!root) return;
  const from = place.offset;
  const to = from + place.pages * PAGE_SIZE;
  root.rwsem.downRead();
  for (const vma of ownersIn<Vma>(root.vmas, from, to)) {
    const shift = vma.start - vma.offset;
    visit(vma, Math.max(from + shift, vma.start), Math.min(to + shift, vma.end));
  }
  root.rwsem.upRead();
  if (anon) putAnonVma(anon);
}

export interface EntryVisitor {
  /** Visit the pages' migration entries, instead of their mappings. */
  migrating?: boolean;
  /** Tell the notifiers of each VMA that has such entries, which are about to change. A pinned folio's are left. */
  notify?: boolean;
  /** Runs under the table's lock. */
  visit(leaf: number, entry: number, vma: Vma, address: number): void;
}

export function forEachEntry(place: Placement, visitor: EntryVisitor): void {
  const matches = (pte: number): boolean =>
    (visitor.migrating ? kindOf(pte) === Pte.migration : isMapping(pte)) &&
    pageOf(pte) >= place.first &&
    pageOf(pte) < place.first + place.pages;

  forEachVma(place, (vma, start, end) => {
    for (const leaf of leavesIn(mmOf(vma).root, start, end)) {
      const first = firstEntry(leaf, start);
      const last = endEntry(leaf, end);
      if (visitor.notify) {
        // Under the lock, because a mapping is absent for a moment while it is being changed.
        spinLockAt(leaf);
        let found = false;
        for (let entry = first; entry < last && !found; entry++) found = matches(i32[entry]);
        spinUnlockAt(leaf);
        if (!found) continue;
      }
      const range = visitor.notify
        ? invalidateRangeStart(mmOf(vma), 'clear', addressAt(leaf, first), addressAt(leaf, last))
        : null;
      spinLockAt(leaf);
      // Pins are taken under this lock. Were a pinned page unmapped, a fork could share it and a write replace it.
      const pinned = range !== null && !visitor.migrating && isPinned(place.first);
      for (let entry = first; entry < last && !pinned; entry++) {
        if (matches(i32[entry])) visitor.visit(leaf, entry, vma, addressAt(leaf, entry));
      }
      spinUnlockAt(leaf);
      if (range) invalidateRangeEnd(range);
    }
  });
}
