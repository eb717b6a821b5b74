// Classic notifiers: range start, range end and release, for a whole mm. As in Linux, one SRCU domain keeps them all
// alive while their callbacks run, and nothing pairs an end with its start once a notifier is unhooked.
import { settings } from '../actor/cpu.js';
import { asDriver } from '../actor/running-driver.js';
import { i32, staticWords } from '../arena/arena.js';
import { lockLabel } from '../arena/labels.js';
import { EAGAIN } from '../base/errno.js';
import { Path } from '../base/path-names.js';
import { mightSleep } from '../lockdep/held.js';
import { Ev } from '../log/events.js';
import { hit } from '../log/paths.js';
import { answer, remark } from '../log/remarks.js';
import { report } from '../log/report.js';
import { note, retell } from '../log/trace.js';
import { Header } from '../memory/layouts.js';
import { nameOf } from '../memory/names.js';
import { parentOf } from '../memory/views.js';
import { mmdrop, mmgrab } from '../mm/refs.js';
import type { Subscriptions } from '../mm/subscriptions.js';
import type { Mm } from '../mm/types.js';
import { point } from '../sched/point.js';
import { Domain, enterDomain, leaveDomain, synchronizeDomain } from '../sync/sleepable-rcu.js';
import { type ClassicCallbacks, classicCallbacks, type NotifierOps, refuse } from './ops.js';
import { rememberCallback } from './remember.js';
import { registeredMm, waitForInvalidations } from './sequence.js';
import type { MmuNotifier, NotifierRange } from './types.js';

const SRCU = lockLabel('mmu_notifier_srcu');
const srcu = staticWords(Domain.WORDS);

/** A grace period: the callbacks of every mm that are running now have returned. */
export function awaitCallbacks(): void {
  synchronizeDomain(srcu, SRCU);
}

/** Visits the notifiers that are hooked, the newest first. One that is unhooked meanwhile may or may not be visited. */
function forEachHooked(subs: Subscriptions, visit: (notifier: MmuNotifier) => void): void {
  enterDomain(srcu, SRCU);
  subs.lock.lock();
  const links = subs.classic.nodes().reverse();
  subs.lock.unlock();
  for (const link of links) {
    if (!link.linked) continue;
    point(Ev.call, i32[link.$at + Header.label], 0);
    visit(parentOf<MmuNotifier>(link));
  }
  leaveDomain(srcu, SRCU);
}

function checkRefusal(error: unknown, callbacks: ClassicCallbacks<never>): void {
  if (error !== -EAGAIN)
    report(
      'api-misuse',
      'invalidateRangeStart returned the wrong thing',
      `It must return 0 or -EAGAIN, not ${String(error)}.`,
    );
  if (!callbacks.invalidateRangeEnd) return;
  report(
    'api-misuse',
    'a notifier with an end callback refused a range',
    'Linux warns of this, since every notifier gets the end and cannot tell that its start failed. Handle a range that is not blockable without sleeping, or do without invalidateRangeEnd.',
  );
}

/** Every notifier is called, even after one has refused. Returns whether none did. */
export function startClassic(range: NotifierRange): boolean {
  let accepted = true;
  forEachHooked(range.mm.subscriptions, (notifier) => {
    const callbacks = classicCallbacks[notifier.ops];
    hit(Path.classicNotifier);
    hit(Path.callbacks);
    note(Ev.passOne, i32[notifier.$at + Header.label]);
    if (settings.tracing) retell(`call back ${nameOf(notifier)}`);
    const error = callbacks.invalidateRangeStart?.call(asDriver(), notifier, range);
    if (callbacks.invalidateRangeStart) rememberCallback(range, notifier, 'invalidateRangeStart', error);
    note(Ev.passDone, 0);
    if (!error) return;
    answer('invalidateRangeStart', error);
    accepted = refuse(range);
    checkRefusal(error, callbacks);
  });
  return accepted;
}

export function endClassic(range: NotifierRange): void {
  forEachHooked(range.mm.subscriptions, (notifier) => {
    if (settings.tracing && classicCallbacks[notifier.ops].invalidateRangeEnd)
      remark('callback', `invalidateRangeEnd ${nameOf(notifier)}`);
    classicCallbacks[notifier.ops].invalidateRangeEnd?.call(asDriver(), notifier, range);
  });
}

function callRelease(notifier: MmuNotifier): void {
  if (settings.tracing) remark('callback', `release ${nameOf(notifier)}`);
  classicCallbacks[notifier.ops].release?.call(asDriver(), notifier);
}

/** At exit. Afterwards these notifiers hear nothing more, not even the unmapping that follows. */
export function releaseClassic(subs: Subscriptions): void {
  enterDomain(srcu, SRCU);
  forEachHooked(subs, callRelease);
  subs.lock.lock();
  for (const link of subs.classic.nodes()) subs.classic.remove(link);
  subs.lock.unlock();
  leaveDomain(srcu, SRCU);
  awaitCallbacks();
}

/** Needs mmap_lock for write. */
export function hookClassic(notifier: MmuNotifier, mm: Mm, ops: NotifierOps): void {
  const subs = mm.subscriptions;
  mmgrab(mm);
  notifier.mm = mm;
  notifier.ops = ops.classicOps;
  notifier.users = 1;
  // Reclaim holds no mmap_lock, and a notifier must not arrive between a start and its end.
  while (!notifier.link.linked) {
    waitForInvalidations(subs, () => subs.unended === 0);
    subs.lock.lock();
    if (subs.unended === 0) subs.classic.add(notifier.link);
    subs.lock.unlock();
  }
  if (settings.tracing) remark('notifier', `register ${nameOf(notifier)}`);
}

/**
 * Calls `release` unless exit has unhooked the notifier, so the two can both call it, even at once.
 * On return no callback is running or will run: the end of an open invalidation never comes.
 */
export function mmuNotifierUnregister(notifier: MmuNotifier): void {
  if (settings.tracing) remark('notifier', `unregister ${nameOf(notifier)}`);
  mightSleep();
  const mm = registeredMm(notifier);
  const subs = mm.subscriptions;
  point(Ev.read, i32[notifier.link.$at + Header.label], 0);
  if (settings.tracing) retell(`${nameOf(notifier)} is ${notifier.link.linked ? 'still' : 'no longer'} hooked`);
  if (notifier.link.linked) {
    enterDomain(srcu, SRCU);
    callRelease(notifier);
    leaveDomain(srcu, SRCU);
    subs.lock.lock();
    if (notifier.link.linked) subs.classic.remove(notifier.link);
    subs.lock.unlock();
  }
  awaitCallbacks();
  notifier.mm = null;
  mmdrop(mm);
}
