// Classic notifiers: range start, range end and release, for a whole mm.
import { asDriver } from '../actor/running-driver.js';
import { EINVAL } from '../base/errno.js';
import { mightSleep } from '../lockdep/held.js';
import { mightLock, NOTIFIER_MAP } from '../lockdep/lockdep.js';
import { report } from '../log/report.js';
import { parentOf } from '../memory/struct.js';
import { hasUsers, mmdrop, mmgrab } from '../mm/refs.js';
import type { Subscriptions } from '../mm/subscriptions.js';
import type { Mm } from '../mm/types.js';
import { classicCallbacks, type NotifierOps } from './ops.js';
import { waitForInvalidations } from './sequence.js';
import type { MmuNotifier } from './types.js';

/** Needs notifier_lock. Each notifier stays registered until it is given to `leaveClassic`. */
export function enterClassic(subs: Subscriptions): MmuNotifier[] {
  return subs.classic.nodes().map((link) => {
    const notifier = parentOf<MmuNotifier>(link);
    notifier.calls++;
    return notifier;
  });
}

/** Needs notifier_lock; the caller wakes `subs.changed`. */
export function leaveClassic(notifiers: readonly MmuNotifier[]): void {
  for (const notifier of notifiers) notifier.calls--;
}

/** Calls the release callback, unless exit or unregistering already has. */
export function releaseClassic(subs: Subscriptions, notifier: MmuNotifier): void {
  subs.lock.lock();
  const first = !notifier.released;
  notifier.released = true;
  subs.lock.unlock();
  if (first) classicCallbacks[notifier.ops].release?.call(asDriver(), notifier);
}

/** Needs a reference from mmget, and takes mmap_lock for write. */
export function mmuNotifierRegister(notifier: MmuNotifier, mm: Mm, ops: NotifierOps): number {
  if (!classicCallbacks[ops?.classicOps]) throw new TypeError('a notifier needs the result of notifierOps()');
  if (notifier.mm) report('api-misuse', 'a notifier was inserted twice', 'The notifier is already registered.');
  if (!hasUsers(mm)) return -EINVAL;
  const subs = mm.subscriptions;
  mm.mmapLock.downWrite();
  mmgrab(mm);
  notifier.mm = mm;
  notifier.ops = ops.classicOps;
  notifier.released = false;
  // Reclaim holds no mmap_lock, and a notifier must not arrive in the middle of an invalidation.
  while (!notifier.link.linked) {
    waitForInvalidations(subs, () => subs.open === 0);
    subs.lock.lock();
    if (subs.open === 0) subs.classic.add(notifier.link);
    subs.lock.unlock();
  }
  mm.mmapLock.upWrite();
  return 0;
}

/** Calls `release` if the mm has not. On return no callback is running or will run. */
export function mmuNotifierUnregister(notifier: MmuNotifier): void {
  mightSleep();
  const mm =
    notifier.mm ??
    report('api-misuse', 'a notifier was used while not registered', 'It was never inserted, or has been removed.');
  const subs = mm.subscriptions;
  releaseClassic(subs, notifier);
  subs.lock.lock();
  subs.classic.remove(notifier.link);
  subs.lock.unlock();
  mightLock(NOTIFIER_MAP);
  waitForInvalidations(subs, () => notifier.calls === 0);
  notifier.mm = null;
  mmdrop(mm);
}
