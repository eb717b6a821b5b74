// Page frames: one descriptor for each, and their contents. A page is named by its frame number.
import { f64, i32 } from '../arena/arena.js';
import { Region } from '../base/layout.js';

export const enum Frame {
  // Contents, guarded by dataLock. The first word is kept here, so that most pages need no body.
  dataLock,
  value,
  body,
  /** Bytes of the body that may be non-zero. */
  extent,

  // Fixed while the folio is referenced and not being split.
  head,
  pages,
  zone,

  // On a folio's head. Counts are atomic.
  refs,
  mapcount,
  pins,
  dirty,
  lock,
  /** The locking actor's id plus one. */
  lockOwner,

  // On a folio's head, guarded by the folio lock once it is visible.
  /** The AnonVma or File that can find its mappings. */
  mapping,
  /** Its byte offset in that mapping; two words, from an even one. */
  offset,
  /** For a page-cache page, its entry there. */
  cacheEntry = offset + 2,
  /** Links a swap-cache page and its swap slot, each to the other. Changes need swap_lock too. */
  swap,
  /** Read from swap for the slot's only user. */
  soleReader,
  /** Given up with MADV_FREE: while it stays clean, reclaim drops it. */
  lazyFree,
  /** The driver's struct for a device page. */
  deviceData,

  // On each page.
  /** The device that is migrating the page or has it exclusively: its id plus one. */
  owner,
  /** Where a migration in progress has put the contents. */
  target,
  /** Stored to since MADV_FREE, whatever any dirty bit says. For the value checker; guarded by dataLock. */
  rewritten,
  /** The DMA mappings that it is in, and how many of those let a device write. Atomic. */
  dmaMaps,
  dmaWrites,

  // On a folio's head, guarded by the lock in device/pinned.ts.
  /** The pins of a driver whose entries are pinned, and the first record of where they were taken. */
  driverPins,
  pinRecords,

  // The allocator's.
  nextFree,
  blockInUse,
  WORDS = 32,
}

/** Where Linux would keep a folio's dirty bit. Only MADV_FREE tells the two apart. */
export const enum Dirty {
  no,
  entry,
  folio,
}

export const enum Zone {
  none,
  system,
  hugetlb,
  swap,
  firstDevice,
}

export const enum Pfn {
  zero = 1,
  /** Device registers, as a special mapping shows them. */
  io = 2,
  hugeZero = 512,
  firstAllocated = 1024,
}

export function frameAt(page: number): number {
  return Region.frames + page * Frame.WORDS;
}

/** False for the zero pages and I/O memory, which nobody counts references to. */
export function isCounted(page: number): boolean {
  return page >= (Pfn.firstAllocated as number);
}

export function headOf(page: number): number {
  return i32[frameAt(page) + Frame.head];
}

/** The descriptor of the folio that holds the page. */
export function folioAt(page: number): number {
  return frameAt(headOf(page));
}

export function folioPages(page: number): number {
  return i32[folioAt(page) + Frame.pages];
}

export function zoneOf(page: number): number {
  return i32[frameAt(page) + Frame.zone];
}

/** The id of the device whose memory this is, or a negative number. */
export function deviceOf(page: number): number {
  return zoneOf(page) - Zone.firstDevice;
}

export function isAnon(page: number): boolean {
  return isCounted(page) && i32[folioAt(page) + Frame.cacheEntry] === 0;
}

export function offsetOfFolio(head: number): number {
  return f64[(frameAt(head) + Frame.offset) >> 1];
}

export function setMapping(head: number, mapping: number, offset: number): void {
  f64[(frameAt(head) + Frame.offset) >> 1] = offset;
  i32[frameAt(head) + Frame.mapping] = mapping;
}
