// Splitting a huge folio into single pages.
import { settings } from '../actor/cpu.js';
import { i32 } from '../arena/arena.js';
import { EAGAIN, EBUSY, EINVAL } from '../base/errno.js';
import { HPAGE_PAGES, PAGE_SIZE } from '../base/page.js';
import { isZeroFilled } from '../frames/contents.js';
import {
  dropFolioLock,
  getPage,
  hasExtraRefs,
  holdsFolioLock,
  liveFolio,
  lockNewFolio,
  mapcountOf,
  putPage,
} from '../frames/folio.js';
import {
  deviceOf,
  folioPages,
  Frame,
  frameAt,
  headOf,
  isAnon,
  offsetOfFolio,
  Pfn,
  setMapping,
  Zone,
  zoneOf,
} from '../frames/frame.js';
import { pgmapOps } from '../frames/pgmap.js';
import { hit, Path } from '../log/paths.js';
import { answer, remark } from '../log/remarks.js';
import { report } from '../log/report.js';
import { deref } from '../memory/views.js';
import type { File } from '../mm/types.js';
import { remap, splitMigrationTables, unmapForSplit } from './migration-entries.js';
import { placementOf, unmapFileFolio } from './rmap.js';

/**
 * Each piece comes out locked, with one reference. `extra` more references are expected on the folio,
 * and go to the piece `extraPage`.
 */
export function splitUnmapped(head: number, extra: number = 0, extraPage: number = head): number {
  const at = frameAt(head);
  // At zero nobody can take a reference, so no one sees the folio half split.
  if (Atomics.compareExchange(i32, at + Frame.refs, 1 + extra, 0) !== 1 + extra) return -EAGAIN;
  hit(Path.folioSplit);
  for (let page = head + HPAGE_PAGES - 1; page >= head; page--) {
    const piece = frameAt(page);
    i32[piece + Frame.head] = page;
    i32[piece + Frame.pages] = 1;
    if (page !== head) {
      i32[piece + Frame.dirty] = i32[at + Frame.dirty];
      i32[piece + Frame.lazyFree] = i32[at + Frame.lazyFree];
      i32[piece + Frame.deviceData] = i32[at + Frame.deviceData];
      setMapping(page, i32[at + Frame.mapping], offsetOfFolio(head) + (page - head) * PAGE_SIZE);
      lockNewFolio(page);
    }
    Atomics.store(i32, piece + Frame.refs, page === extraPage ? 1 + extra : 1);
  }
  if (deviceOf(head) >= 0) pgmapOps.folioSplit(head);
  return 0;
}

/**
 * Splits a locked, unmapped, anonymous folio. The pieces stay locked and unmapped, with one reference each.
 * Its migration entries are split first, so notifier callbacks may run.
 */
export function folioSplitUnmapped(page: number): number {
  liveFolio(page);
  if (!holdsFolioLock(page))
    report('lock-misuse', 'folio_lock is needed but not held', 'Only a locked folio can be split.');
  if (folioPages(page) === 1 || mapcountOf(page) > 0 || zoneOf(page) === (Zone.hugetlb as number))
    return answer('folioSplitUnmapped', -EINVAL);
  if (settings.tracing) remark('migrate', `split the folio of frame ${page}`);
  splitMigrationTables(headOf(page));
  return answer('folioSplitUnmapped', splitUnmapped(headOf(page)));
}

function splitAnon(head: number): number {
  const place = placementOf(head);
  unmapForSplit(head);
  const error = mapcountOf(head) > 0 ? -EAGAIN : splitUnmapped(head);
  const mayDrop = error === 0 && deviceOf(head) < 0;
  // A piece that holds only zeros is not worth keeping.
  remap(place, (piece) => (mayDrop && isZeroFilled(piece) ? Pfn.zero : piece));
  return error;
}

/** The pieces stay in the page cache, and are not mapped again. */
function splitCached(head: number): number {
  unmapFileFolio(head);
  const { cacheLock } = deref<File>(i32[frameAt(head) + Frame.mapping]);
  cacheLock.lock();
  const error = splitUnmapped(head, 1);
  for (let piece = head + 1; error === 0 && piece < head + HPAGE_PAGES; piece++) getPage(piece);
  cacheLock.unlock();
  return error;
}

/** Needs the folio's lock and one reference; both end up on `page`. */
export function splitFolio(page: number): number {
  const head = headOf(page);
  if (zoneOf(head) === (Zone.hugetlb as number)) return -EBUSY;
  if (hasExtraRefs(head, 1)) return -EAGAIN;
  const error = isAnon(head) ? splitAnon(head) : splitCached(head);
  for (let piece = head; error === 0 && piece < head + HPAGE_PAGES; piece++) {
    if (piece === page) continue;
    dropFolioLock(piece);
    putPage(piece);
  }
  return error;
}
