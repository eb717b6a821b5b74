// Adding, changing and removing interval notifiers. While the tree is frozen a change waits on the deferred list.
import * as atomic from '../actor/atomic.js';
import { settings } from '../actor/cpu.js';
import { asDriver } from '../actor/running-driver.js';
import { EINVAL, EOVERFLOW } from '../base/errno.js';
import { describeRange } from '../base/page.js';
import { mightSleep } from '../lockdep/held.js';
import { mightLock, NOTIFIER_MAP } from '../lockdep/lockdep.js';
import { hit, Path } from '../log/paths.js';
import { answer, remark } from '../log/remarks.js';
import { report } from '../log/report.js';
import { describeValue, nameOf } from '../memory/names.js';
import { parentOf } from '../memory/views.js';
import { hasUsers, mmdrop, mmgrab } from '../mm/refs.js';
import type { Subscriptions } from '../mm/subscriptions.js';
import type { Mm } from '../mm/types.js';
import { wakeWaiters } from '../sync/wait-queue.js';
import { intervalCallbacks, type IntervalNotifierOps } from './ops.js';
import { isFrozen, registeredMm, waitForInvalidations } from './sequence.js';
import { Change, type MmuIntervalNotifier, type MmuNotifier } from './types.js';

/** By change. */
const VERBS = ['', 'insert', 'update', 'remove', 'removeDeferred'];

/** Needs notifier_lock and a tree that is not frozen. */
function applyChange(subs: Subscriptions, notifier: MmuIntervalNotifier): void {
  const { node } = notifier;
  const change: Change = notifier.change;
  if (node.linked) subs.tree.remove(node);
  if (change === Change.remove || change === Change.release) return;
  node.start = notifier.start;
  node.end = notifier.end;
  subs.tree.insert(node);
  notifier.change = Change.none;
}

/** Needs notifier_lock. Returns whether the change was deferred. */
function requestChange(subs: Subscriptions, notifier: MmuIntervalNotifier, change: Change): boolean {
  notifier.change = change;
  const deferred = isFrozen(subs);
  if (settings.tracing)
    remark(
      'notifier',
      `${VERBS[change]} ${nameOf(notifier)}, ${describeRange(notifier.start, notifier.end)}${deferred ? ' (deferred)' : ''}`,
    );
  if (!deferred) applyChange(subs, notifier);
  else if (!notifier.link.linked) subs.deferred.add(notifier.link);
  return deferred;
}

/** Needs notifier_lock. An open invalidation may have missed the new interval, so its readers must wait for that one. */
function cover(
  subs: Subscriptions,
  notifier: MmuIntervalNotifier,
  start: number,
  length: number,
  change: Change,
): void {
  const grows = change === Change.insert || start < notifier.start || start + length > notifier.end;
  notifier.start = start;
  notifier.end = start + length;
  if (requestChange(subs, notifier, change)) hit(change === Change.insert ? Path.deferredInsert : Path.deferredUpdate);
  if (!grows) return;
  // With none open, the notifier gets an odd number that is behind the mm's and that no reader holds.
  subs.sequence = subs.open > 0 ? subs.sequence | 1 : (subs.sequence + 2) | 0;
  atomic.store(notifier.sequence, subs.open > 0 ? subs.sequence : subs.sequence - 1);
}

const isInterval = (start: number, length: number): boolean => start >= 0 && length > 0;

export function assertUnused(notifier: MmuIntervalNotifier | MmuNotifier): void {
  if (notifier.mm) report('api-misuse', 'a notifier was inserted twice', 'The notifier is already registered.');
}

export function assertSubscribable(mm: Mm): void {
  if (hasUsers(mm)) return;
  report(
    'api-misuse',
    'a notifier was inserted on an mm with no users',
    'Linux warns or dies here, as the notifier would miss the release. Hold a reference from mmgetNotZero.',
  );
}

/** Needs a reference from mmget, or a callback of the mm to be running. Takes no mmap_lock and never sleeps. */
export function mmuIntervalNotifierInsertSafe(
  notifier: MmuIntervalNotifier,
  mm: Mm,
  start: number,
  length: number,
  ops: IntervalNotifierOps,
): number {
  if (!intervalCallbacks[ops?.intervalOps]) throw new TypeError('a notifier needs the result of intervalNotifierOps()');
  assertUnused(notifier);
  if (!isInterval(start, length)) return answer('mmuIntervalNotifierInsert', -EOVERFLOW);
  const subs = mm.subscriptions;
  subs.lock.lock();
  if (subs.open === 0) assertSubscribable(mm);
  mmgrab(mm);
  notifier.mm = mm;
  notifier.ops = ops.intervalOps;
  cover(subs, notifier, start, length, Change.insert);
  subs.lock.unlock();
  return 0;
}

function lockForChange(notifier: MmuIntervalNotifier): Subscriptions {
  const subs = registeredMm(notifier).subscriptions;
  subs.lock.lock();
  if (notifier.change >= (Change.remove as number)) {
    report(
      'api-misuse',
      'a notifier was changed after its removal',
      'A notifier may be removed once, and not updated after that.',
    );
  }
  return subs;
}

/** Moves the interval. Never sleeps; inside a callback it takes effect when the last invalidation ends. */
export function mmuIntervalNotifierUpdate(notifier: MmuIntervalNotifier, start: number, length: number): number {
  if (!isInterval(start, length)) return answer('mmuIntervalNotifierUpdate', -EINVAL);
  const subs = lockForChange(notifier);
  cover(subs, notifier, start, length, Change.update);
  subs.lock.unlock();
  return 0;
}

function forget(notifier: MmuIntervalNotifier): Mm {
  const mm = notifier.mm as Mm;
  notifier.mm = null;
  notifier.change = Change.none;
  return mm;
}

/** Needs notifier_lock. An insertion that is still deferred has had no callback, so there is nothing to wait for. */
function withdraw(subs: Subscriptions, notifier: MmuIntervalNotifier): false {
  if (settings.tracing) remark('notifier', `remove ${nameOf(notifier)}, whose insertion was still deferred`);
  subs.deferred.remove(notifier.link);
  return false;
}

/** On return no callback is running or will run. Sleeps, so a callback must not call it. */
export function mmuIntervalNotifierRemove(notifier: MmuIntervalNotifier): void {
  if (settings.tracing) remark('api', `mmuIntervalNotifierRemove ${nameOf(notifier)}`);
  mightSleep();
  const subs = lockForChange(notifier);
  const deferred = notifier.node.linked ? requestChange(subs, notifier, Change.remove) : withdraw(subs, notifier);
  const { sequence } = subs;
  subs.lock.unlock();
  mightLock(NOTIFIER_MAP);
  if (deferred) {
    hit(Path.deferredRemove);
    waitForInvalidations(subs, () => subs.sequence !== sequence);
    // The list is applied under the lock, after the sequence has moved.
    subs.lock.lock();
    subs.lock.unlock();
  }
  mmdrop(forget(notifier));
}

/** Runs release callbacks that `subs.releasing` counts. */
export function runReleases(subs: Subscriptions, notifiers: MmuIntervalNotifier[]): void {
  for (const notifier of notifiers) {
    const mm = forget(notifier);
    if (settings.tracing) remark('callback', `release ${nameOf(notifier)}`);
    intervalCallbacks[notifier.ops].release?.call(asDriver(), notifier);
    subs.lock.lock();
    subs.releasing--;
    subs.lock.unlock();
    wakeWaiters(subs.changed);
    mmdrop(mm);
  }
}

/** Never waits. The release callback follows: at once if no invalidation is open, or else when the last one ends. */
export function mmuIntervalNotifierRemoveDeferred(notifier: MmuIntervalNotifier): void {
  const subs = lockForChange(notifier);
  subs.releasing++;
  const deferred = requestChange(subs, notifier, Change.release);
  subs.lock.unlock();
  if (deferred) hit(Path.deferredRemove);
  else runReleases(subs, [notifier]);
}

/** Needs notifier_lock. Returns the notifiers whose release callbacks are now due. */
export function applyDeferred(subs: Subscriptions): MmuIntervalNotifier[] {
  const released: MmuIntervalNotifier[] = [];
  for (let link = subs.deferred.first; link; link = subs.deferred.first) {
    const notifier = parentOf<MmuIntervalNotifier>(link);
    subs.deferred.remove(link);
    applyChange(subs, notifier);
    if (notifier.change === (Change.release as number)) released.push(notifier);
  }
  return released;
}

/** Waits until every deferred change has been applied and every release callback has returned. */
export function mmuIntervalNotifierSynchronize(mm: Mm): void {
  if (settings.tracing) remark('notifier', 'wait for deferred changes to notifiers');
  mightSleep();
  mightLock(NOTIFIER_MAP);
  const subs = mm.subscriptions;
  waitForInvalidations(subs, () => subs.releasing === 0 && subs.deferred.first === null);
}

/**
 * The lowest notifier with these ops that overlaps the range, as if deferred changes were applied.
 * `accept` runs under a spinlock. The caller's own lock must keep the result from being removed.
 */
export function mmuIntervalNotifierFind(
  mm: Mm,
  ops: IntervalNotifierOps,
  start: number,
  end: number,
  accept: (notifier: MmuIntervalNotifier) => boolean = () => true,
): MmuIntervalNotifier | null {
  const subs = mm.subscriptions;
  subs.lock.lock();
  let best: MmuIntervalNotifier | null = null;
  for (const node of [...subs.tree.overlapping(start, end), ...subs.deferred.nodes()]) {
    const notifier = parentOf<MmuIntervalNotifier>(node);
    const overlaps = notifier.start < end && notifier.end > start;
    if (!overlaps || notifier.ops !== ops.intervalOps || notifier.change >= (Change.remove as number)) continue;
    if ((!best || notifier.start < best.start) && accept(notifier)) best = notifier;
  }
  subs.lock.unlock();
  if (settings.tracing) remark('notifier', `find a notifier at ${describeRange(start, end)}: ${describeValue(best)}`);
  return best;
}
