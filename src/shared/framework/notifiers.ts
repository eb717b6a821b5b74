// Registering notifiers. The first on an mm allocates and locks every VMA, so it can fail.
import { asDriver } from '../actor/running-driver.js';
import { i32 } from '../arena/arena.js';
import { EINTR, ENOMEM } from '../base/errno.js';
import { TASK_SIZE } from '../base/page.js';
import { mightSleep } from '../lockdep/held.js';
import { mightLock } from '../lockdep/lockdep.js';
import { answer } from '../log/remarks.js';
import { report } from '../log/report.js';
import { isA } from '../memory/views.js';
import { Mm } from '../mm/types.js';
import { hookClassic } from '../notifier/classic.js';
import { findHooked } from '../notifier/counted.js';
import {
  classicCallbacks,
  type ClassicCallbacks,
  type IntervalNotifierOps,
  type NotifierOps,
} from '../notifier/ops.js';
import { assertSubscribable, assertUnused, mmuIntervalNotifierInsertSafe } from '../notifier/subscribe.js';
import { type MmuIntervalNotifier, MmuNotifier } from '../notifier/types.js';
import { GFP_KERNEL, mayAllocate } from '../reclaim/gfp.js';
import { fatalSignalPending } from '../sched/wait.js';
import { Lock } from '../sync/lock.js';

/** Needs mmap_lock for write. Returns 0, -ENOMEM or -EINTR. */
function prepare(mm: Mm): number {
  mm.mmapLock.assertHeldWrite();
  assertSubscribable(mm);
  const subs = mm.subscriptions;
  if (!subs.allocated && !mayAllocate(GFP_KERNEL, "the mm's notifier table")) return -ENOMEM;
  if (mm.vmas.size > 0 && fatalSignalPending()) return -EINTR;
  subs.allocated = true;
  return 0;
}

function prepareTree(mm: Mm): number {
  const error = mm.subscriptions.hasTree ? 0 : prepare(mm);
  if (error === 0) mm.subscriptions.hasTree = true;
  return error;
}

/** Needs a reference from mmget. May take mmap_lock for write, so that must not be held. */
export function mmuIntervalNotifierInsert(
  notifier: MmuIntervalNotifier,
  mm: Mm,
  start: number,
  length: number,
  ops: IntervalNotifierOps,
): number {
  mightSleep();
  mightLock(i32[mm.mmapLock.$at + Lock.label]);
  assertSubscribable(mm);
  if (!mm.subscriptions.hasTree) {
    mm.mmapLock.downWrite();
    const error = prepareTree(mm);
    mm.mmapLock.upWrite();
    if (error) return answer('mmuIntervalNotifierInsert', error);
  }
  return mmuIntervalNotifierInsertSafe(notifier, mm, start, length, ops);
}

export function mmuIntervalNotifierInsertLocked(
  notifier: MmuIntervalNotifier,
  mm: Mm,
  start: number,
  length: number,
  ops: IntervalNotifierOps,
): number {
  mm.mmapLock.assertHeldWrite();
  assertSubscribable(mm);
  return (
    answer('mmuIntervalNotifierInsertLocked', prepareTree(mm)) ||
    mmuIntervalNotifierInsertSafe(notifier, mm, start, length, ops)
  );
}

/** For the mirror's own notifier. No driver code could handle a failure of this, so none is injected. */
export function subscribeToAll(notifier: MmuIntervalNotifier, mm: Mm, ops: IntervalNotifierOps): void {
  mm.subscriptions.allocated = mm.subscriptions.hasTree = true;
  mmuIntervalNotifierInsertSafe(notifier, mm, 0, TASK_SIZE, ops);
}

function callbacksOf(ops: NotifierOps): ClassicCallbacks<never> {
  if (!classicCallbacks[ops?.classicOps]) throw new TypeError('a notifier needs the result of notifierOps()');
  return classicCallbacks[ops.classicOps];
}

/** Needs mmap_lock for write. */
export function registerLocked(notifier: MmuNotifier, mm: Mm, ops: NotifierOps): number {
  assertUnused(notifier);
  const error = prepare(mm);
  if (error === 0) hookClassic(notifier, mm, ops);
  return error;
}

/** Needs a reference from mmget, and takes mmap_lock for write. */
export function mmuNotifierRegister(notifier: MmuNotifier, mm: Mm, ops: NotifierOps): number {
  callbacksOf(ops);
  mm.mmapLock.downWrite();
  const error = registerLocked(notifier, mm, ops);
  mm.mmapLock.upWrite();
  return answer('mmuNotifierRegister', error);
}

function createNotifier(ops: NotifierOps, mm: Mm): MmuNotifier | number {
  const { allocNotifier, freeNotifier } = callbacksOf(ops);
  if (!allocNotifier || !freeNotifier)
    throw new TypeError('mmuNotifierGet needs the allocNotifier and freeNotifier callbacks');
  const notifier = allocNotifier.call(asDriver(), mm);
  if (typeof notifier === 'number' && notifier < 0) return notifier;
  if (!isA(notifier, MmuNotifier))
    report(
      'api-misuse',
      'allocNotifier returned the wrong thing',
      'It must return an MmuNotifier or a negative errno.',
    );
  const error = registerLocked(notifier, mm, ops);
  if (error) freeNotifier.call(asDriver(), notifier);
  return error || notifier;
}

/** The mm's one notifier with these ops, made if need be, for the caller to put; or a negative errno. As for registering. */
export function mmuNotifierGet(ops: NotifierOps, mm: Mm): MmuNotifier | number {
  callbacksOf(ops);
  if (!isA(mm, Mm)) throw new TypeError('mmuNotifierGet needs the ops, and then an mm');
  mm.mmapLock.downWrite();
  const notifier = findHooked(mm, ops) ?? createNotifier(ops, mm);
  mm.mmapLock.upWrite();
  return notifier;
}
