// Classic notifiers that are shared by their users, and freed without waiting: a grace period after the last put.
import * as atomic from '../actor/atomic.js';
import { asDriver, assertRunning } from '../actor/running-driver.js';
import { staticWords } from '../arena/arena.js';
import { label } from '../arena/labels.js';
import { asInterrupt } from '../lockdep/held.js';
import { report } from '../log/report.js';
import { isA, parentOf } from '../memory/views.js';
import { mmdrop } from '../mm/refs.js';
import type { Mm } from '../mm/types.js';
import { waitUntil, wakeWaiters } from '../sync/wait-queue.js';
import { workFunction } from '../sync/work.js';
import { awaitCallbacks } from './classic.js';
import { classicCallbacks, type NotifierOps } from './ops.js';
import { registeredMm } from './sequence.js';
import { MmuNotifier } from './types.js';

const FREES = label('the notifiers that were put to be freed');

const freesBegun = staticWords(3);
const freesDone = freesBegun + 1;
const freed = freesBegun + 2;

/** With one more user. Needs mmap_lock for write. */
export function findHooked(mm: Mm, ops: NotifierOps): MmuNotifier | undefined {
  const subs = mm.subscriptions;
  subs.lock.lock();
  const found = subs.classic
    .nodes()
    .map((link) => parentOf<MmuNotifier>(link))
    .find((notifier) => notifier.ops === ops.classicOps);
  if (found) found.users++;
  subs.lock.unlock();
  return found;
}

const FREE = workFunction('mmu_notifier_free', (work) => {
  const notifier = parentOf<MmuNotifier>(work);
  const mm = notifier.mm as Mm;
  awaitCallbacks();
  notifier.mm = null;
  // SRCU calls back with bottom halves off.
  asInterrupt(() => classicCallbacks[notifier.ops].freeNotifier?.call(asDriver(), notifier));
  mmdrop(mm);
  atomic.add(freesDone, 1);
  wakeWaiters(freed);
});

/** Never sleeps, and does not call `release`. Callbacks may still run until `freeNotifier` does. */
export function mmuNotifierPut(notifier: MmuNotifier): void {
  if (!isA(notifier, MmuNotifier)) throw new TypeError('mmuNotifierPut needs what mmuNotifierGet returned');
  const subs = registeredMm(notifier).subscriptions;
  if (!classicCallbacks[notifier.ops].freeNotifier)
    throw new TypeError('mmuNotifierPut needs the freeNotifier callback');
  subs.lock.lock();
  const left = --notifier.users;
  if (left < 0) report('api-misuse', 'a notifier was put too often', 'Each put needs a get, or the registration.');
  if (left === 0 && notifier.link.linked) subs.classic.remove(notifier.link);
  subs.lock.unlock();
  if (left > 0) return;
  atomic.add(freesBegun, 1);
  notifier.freeing.init(FREE);
  notifier.freeing.queue();
}

/** Waits for the callbacks that are running, and for the `freeNotifier` of every put so far. */
export function mmuNotifierSynchronize(): void {
  assertRunning('mmuNotifierSynchronize');
  awaitCallbacks();
  waitUntil(freed, FREES, () => atomic.load(freesDone) === atomic.load(freesBegun));
}
