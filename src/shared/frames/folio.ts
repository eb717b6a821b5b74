// References, map counts and the lock of a folio. Each function takes any page of it.
import * as atomic from '../actor/atomic.js';
import { cpu, settings } from '../actor/cpu.js';
import { Hold } from '../actor/holds.js';
import { takeLine, VIRTUAL } from '../actor/virtual-clock.js';
import { waitingFor, WaitMode } from '../actor/waits.js';
import { i32 } from '../arena/arena.js';
import { lockLabel } from '../arena/labels.js';
import { Actor, actorAt, Limit } from '../base/layout.js';
import { mightSleep } from '../lockdep/held.js';
import { countLock, LockStat } from '../lockdep/lock-stats.js';
import { Ev } from '../log/events.js';
import { type Citation, cite, citeAll, recall, Topic } from '../log/marks.js';
import { report } from '../log/report.js';
import { record, retell } from '../log/trace.js';
import { rememberReleased, rememberTaken, whereReleased, whereTaken } from '../log/unpaired.js';
import { point } from '../sched/point.js';
import { waitOn, wakeAll } from '../sched/wait.js';
import { incrementUnlessZero } from '../sync/kref.js';
import { isKworker } from '../sync/kworkers.js';
import { LockWord, takeSlowly, tryTake } from '../sync/lock-word.js';
import { wakeWaiters } from '../sync/wait-queue.js';
import { deviceOf, Dirty, folioAt, Frame, frameAt, headOf, isCounted } from './frame.js';
import { devicePageFreed, pgmapOps } from './pgmap.js';
import { releaseFrames } from './zones.js';

/** As in Linux, lockdep does not order folio locks; the wait-for graph knows their owners. */
export const FOLIO_LOCK = lockLabel('folio_lock');

/** Where the frame was last allocated, and freed. */
export function lifeOfPage(page: number): Citation[] {
  const marks = recall(Topic.page, page).filter(({ deed }) => deed === 'allocated' || deed === 'freed');
  return citeAll(marks.slice(marks.findLastIndex(({ deed }) => deed === 'allocated')), `frame ${page}`);
}

export function usedFreedPage(page: number): never {
  return report(
    'use-after-free',
    'a freed page was used',
    `Frame ${page} was touched while nobody held a reference to it.`,
    { related: lifeOfPage(page) },
  );
}

/** The folio's descriptor, once the page is known to be allocated. */
export function liveFolio(page: number): number {
  if (!Number.isInteger(page) || page <= 0 || page >= (Limit.frames as number)) {
    report('api-misuse', 'a number that is no page was used as one', `${page} is not a page frame number.`);
  }
  const at = folioAt(page);
  if (isCounted(page) && atomic.load(at + Frame.refs) <= 0) usedFreedPage(page);
  return at;
}

export function assertWritable(page: number, count: number): void {
  liveFolio(page + count - 1);
  liveFolio(page);
  if (!isCounted(page)) report('api-misuse', 'the zero page was written', 'The shared zero page must stay zero.');
}

export function refsOf(page: number): number {
  return atomic.load(folioAt(page) + Frame.refs);
}

export function mapcountOf(page: number): number {
  return atomic.load(folioAt(page) + Frame.mapcount);
}

export function isPinned(page: number): boolean {
  return i32[folioAt(page) + Frame.pins] > 0;
}

/** @opaque */
export function getPage(page: number, count: number = 1): void {
  if (isCounted(page) && atomic.add(folioAt(page) + Frame.refs, count) <= 0) usedFreedPage(page);
}

/** For a frame found by scanning. Only heads have references, so success means that it is one. */
export function tryGetFolio(head: number): boolean {
  return incrementUnlessZero(frameAt(head) + Frame.refs);
}

function lastPin(head: number): Citation[] {
  const pin = recall(Topic.references, head).findLast(({ deed }) => deed === 'pinUserPages');
  return pin ? [cite(pin, `frame ${head} was last pinned`)] : [];
}

/** @opaque */
export function putPage(page: number, count: number = 1): void {
  if (!isCounted(page)) return;
  const head = headOf(page);
  const at = frameAt(head);
  const left = atomic.add(at + Frame.refs, -count) - count;
  if (left > 0) return;
  if (left < 0) usedFreedPage(page);
  if (i32[at + Frame.mapcount] !== 0 || i32[at + Frame.lock] !== 0 || i32[at + Frame.cacheEntry] !== 0) {
    report(
      'use-after-free',
      'a page was freed while in use',
      `Frame ${head} lost its last reference while mapped, cached or locked.`,
      { related: [...lifeOfPage(head), ...whereTaken(({ key }) => key === at)] },
    );
  }
  if (i32[at + Frame.pins] > 0)
    report('leak', 'a pin leaked', 'A pinned page must be released with unpinUserPage, not putPage.', {
      related: lastPin(head),
    });
  if (deviceOf(head) < 0) return releaseFrames(head);
  pgmapOps.folioFree(head);
  releaseFrames(head);
  wakeWaiters(devicePageFreed);
}

/** Accounts for new page-table entries, each of which holds a reference. */
export function addMappings(page: number, count: number = 1): void {
  if (!isCounted(page)) return;
  getPage(page, count);
  atomic.add(folioAt(page) + Frame.mapcount, count);
}

export function dropMappings(page: number, count: number = 1): void {
  if (!isCounted(page)) return;
  atomic.add(folioAt(page) + Frame.mapcount, -count);
  putPage(page, count);
}

export function markDirty(page: number): void {
  if (isCounted(page)) i32[folioAt(page) + Frame.dirty] = Dirty.folio;
}

/** For a CPU store, or a write fault. */
export function markEntryDirty(page: number): void {
  if (isCounted(page)) i32[folioAt(page) + Frame.dirty] ||= Dirty.entry;
}

export function isDirty(page: number): boolean {
  return i32[folioAt(page) + Frame.dirty] !== (Dirty.no as number);
}

export function isLocked(page: number): boolean {
  return atomic.load(folioAt(page) + Frame.lock) !== 0;
}

/** A folio lock has no owner in Linux, so it may pass to or from a kworker. Between two operations that is a mistake. */
export function holdsFolioLock(page: number): boolean {
  const owner = i32[folioAt(page) + Frame.lockOwner] - 1;
  return owner === cpu.id || (owner >= 0 && (isKworker(cpu.id) || isKworker(owner)));
}

function nowLocked(at: number): void {
  i32[at + Frame.lockOwner] = cpu.id + 1;
  rememberTaken(at, FOLIO_LOCK);
  atomic.add(cpu.at + Actor.folioLocks, 1);
  if (settings.checks) countLock(FOLIO_LOCK, LockStat.acquisitions, 1);
  if (settings.tracing) record(Ev.acquired, FOLIO_LOCK, at, 0, Hold.exclusive);
}

/** For a folio that nobody else can reach yet. */
export function lockNewFolio(head: number): void {
  i32[frameAt(head) + Frame.lock] = LockWord.held;
  nowLocked(frameAt(head));
}

export function trylockFolio(page: number): boolean {
  point(Ev.trylock, FOLIO_LOCK, 0);
  if (settings.tracing) retell(`trylock folio_lock of frame ${page}`);
  const at = liveFolio(page);
  if (!tryTake(at + Frame.lock)) return false;
  nowLocked(at);
  return true;
}

/**
 * Returns false only if `killable` and a fatal signal came.
 * @opaque
 */
export function lockFolio(page: number, killable: boolean = false): boolean {
  mightSleep();
  point(Ev.lock, FOLIO_LOCK, 0);
  const at = liveFolio(page);
  if (!tryTake(at + Frame.lock) && !takeSlowly(at + Frame.lock, FOLIO_LOCK, at, killable, at + Frame.lockOwner))
    return false;
  nowLocked(at);
  liveFolio(page);
  return true;
}

/** Waits once for the folio's current holder. Needs no reference, as a descriptor outlives its page. */
export function waitForUnlock(page: number): void {
  mightSleep();
  const at = folioAt(page);
  if (atomic.compareExchange(at + Frame.lock, LockWord.held, LockWord.contended) === (LockWord.free as number)) return;
  waitingFor(FOLIO_LOCK, at, WaitMode.exclusive, at + Frame.lockOwner);
  waitOn(at + Frame.lock, LockWord.contended);
}

/** Unlocks with no scheduling point, for the many pieces of a split. */
export function dropFolioLock(page: number): void {
  const at = folioAt(page);
  if (!holdsFolioLock(page))
    report('lock-misuse', 'folio_lock unlocked but not held', 'Only the holder of a folio lock may unlock it.', {
      related: whereReleased(at, cpu.id),
    });
  rememberReleased(at, FOLIO_LOCK);
  if (settings.tracing) record(Ev.released, FOLIO_LOCK, at, 0, Hold.exclusive);
  const count = actorAt(i32[at + Frame.lockOwner] - 1) + Actor.folioLocks;
  i32[at + Frame.lockOwner] = 0;
  // Its locker may have returned since, and left it to a kworker.
  if (atomic.add(count, -1) <= 0) atomic.add(count, 1);
  if (VIRTUAL) takeLine(at + Frame.lock);
  // All wake, because some only wait for the unlock and would not pass a single wake-up on.
  if (atomic.exchange(at + Frame.lock, LockWord.free) === (LockWord.contended as number)) wakeAll(at + Frame.lock);
}

/** @opaque */
export function unlockFolio(page: number): void {
  point(Ev.unlock, FOLIO_LOCK, 0);
  dropFolioLock(page);
}

export function unlockAndPut(page: number): void {
  unlockFolio(page);
  putPage(page);
}

/** References held by the swap cache or the page cache. */
export function cacheRefs(page: number): number {
  const at = folioAt(page);
  return i32[at + Frame.swap] !== 0 || i32[at + Frame.cacheEntry] !== 0 ? 1 : 0;
}

/** Whether anything holds the folio besides its mappings, its cache and the caller's `own` references. */
export function hasExtraRefs(page: number, own: number = 0): boolean {
  return refsOf(page) !== mapcountOf(page) + cacheRefs(page) + own;
}
