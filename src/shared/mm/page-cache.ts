// The pages of a file. An entry is empty, a page, or the swap slot that the page went to.
// A huge folio, which only MADV_COLLAPSE makes, fills 512 entries with one reference.
import * as atomic from '../actor/atomic.js';
import { i32 } from '../arena/arena.js';
import { getPage, lockFolio, lockNewFolio, putPage, refsOf, unlockAndPut } from '../frames/folio.js';
import { folioPages, Frame, frameAt, setMapping } from '../frames/frame.js';
import { kindOf, makePte, pageOf, Pte } from '../frames/pte.js';
import { allocateRoot, freeRoot, Leaf, leavesIn, SLOTS } from '../frames/tables.js';
import { allocate, release } from '../memory/slab.js';
import { deref } from '../memory/views.js';
import { File } from './types.js';

export function createFile(slow: boolean): File | null {
  const root = allocateRoot();
  if (root === 0) return null;
  const file = allocate(File);
  file.root = root;
  file.slow = slow;
  i32[file.users] = 1;
  return file;
}

export function getFile(file: File): File {
  atomic.add(file.users, 1);
  return file;
}

/** Reads a cache entry. If it is a page, the caller gets a reference. */
export function lookUp(file: File, entry: number): number {
  file.cacheLock.lock();
  const pte = i32[entry];
  if (kindOf(pte) === Pte.present) getPage(pageOf(pte));
  file.cacheLock.unlock();
  return pte;
}

export function isCachedAt(page: number, entry: number): boolean {
  return i32[frameAt(page) + Frame.cacheEntry] === entry;
}

/** Puts a new page in the cache, locked, if the entry still holds `pte`. */
export function addToCache(file: File, entry: number, pte: number, page: number, offset: number): boolean {
  file.cacheLock.lock();
  const unchanged = i32[entry] === pte;
  if (unchanged) {
    lockNewFolio(page);
    getPage(page);
    i32[frameAt(page) + Frame.cacheEntry] = entry;
    setMapping(page, file.$ref, offset);
    i32[entry] = makePte(page, Pte.present);
  }
  file.cacheLock.unlock();
  return unchanged;
}

/** Takes a locked folio out of the cache, unless someone besides the caller has it. Its entry becomes `pte`. */
export function replaceInCache(page: number, pte: number, force: boolean = false): boolean {
  const at = frameAt(page);
  const { cacheLock } = deref<File>(i32[at + Frame.mapping]);
  cacheLock.lock();
  const free = force || refsOf(page) === 2;
  if (free) {
    for (let piece = page + folioPages(page) - 1; piece >= page; piece--) {
      i32[i32[frameAt(piece) + Frame.cacheEntry]] = pte;
      i32[frameAt(piece) + Frame.cacheEntry] = 0;
    }
    i32[at + Frame.mapping] = 0;
    putPage(page);
  }
  cacheLock.unlock();
  return free;
}

/** Reclaim and compaction may still be at work on the page, so this goes by its lock. */
function truncateEntry(file: File, entry: number): void {
  for (let pte: number; (pte = lookUp(file, entry)) !== 0;) {
    const page = pageOf(pte);
    if (kindOf(pte) === Pte.swap) return putPage(page);
    lockFolio(page);
    if (isCachedAt(page, entry)) replaceInCache(page, 0, true);
    unlockAndPut(page);
  }
}

export function putFile(file: File): void {
  if (atomic.add(file.users, -1) !== 1) return;
  for (const leaf of leavesIn(file.root, 0, Infinity)) {
    for (let entry = leaf + Leaf.entries; entry < leaf + Leaf.entries + SLOTS; entry++) {
      if (i32[entry] !== 0) truncateEntry(file, entry);
    }
  }
  // Waits for an eviction that has emptied its entry but still holds the lock.
  file.cacheLock.lock();
  file.cacheLock.unlock();
  freeRoot(file.root);
  release(file);
}
