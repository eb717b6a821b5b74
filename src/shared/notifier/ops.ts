// Tables of callbacks. Shared memory names one by its index, which is the same on every thread.
import { validateCallbacks } from '../actor/running-driver.js';
import { Path } from '../base/path-names.js';
import { hit } from '../log/paths.js';
import { report } from '../log/report.js';
import type { Carries } from '../memory/visibility.js';
import type { Mm } from '../mm/types.js';
import type { MmuIntervalNotifier, MmuIntervalNotifierFinish, MmuNotifier, NotifierRange } from './types.js';

/** `this` is the running driver. A callback returns false only to refuse a range that is not blockable. */
export interface IntervalCallbacks<Driver> {
  invalidate?(this: Driver, notifier: MmuIntervalNotifier, range: NotifierRange, seq: number): boolean;
  /** Used in place of `invalidate`. Returning a finish object asks for the second pass. */
  invalidateStart?(
    this: Driver,
    notifier: MmuIntervalNotifier,
    range: NotifierRange,
    seq: number,
  ): boolean | MmuIntervalNotifierFinish;
  invalidateFinish?(
    this: Driver,
    finish: MmuIntervalNotifierFinish,
    range: NotifierRange,
    seq: number,
    notifier: MmuIntervalNotifier,
  ): void;
  /** After a deferred removal: the notifier may now be freed. */
  release?(this: Driver, notifier: MmuIntervalNotifier): void;
}

/** `this` is the running driver. */
export interface ClassicCallbacks<Driver> {
  /** Returns 0. A notifier with no end callback may refuse a range that is not blockable, with -EAGAIN. */
  invalidateRangeStart?(this: Driver, notifier: MmuNotifier, range: NotifierRange): number;
  /** Follows each start, unless the notifier is unregistered or released in between. */
  invalidateRangeEnd?(this: Driver, notifier: MmuNotifier, range: NotifierRange): void;
  release?(this: Driver, notifier: MmuNotifier): void;
  /** For mmuNotifierGet, under mmap_lock held for write. Returns a zeroed notifier, or a negative errno. */
  allocNotifier?(this: Driver, mm: Mm): MmuNotifier | number;
  /** A grace period after the last mmuNotifierPut, on a kworker. Must not sleep. */
  freeNotifier?(this: Driver, notifier: MmuNotifier): void;
}

export interface IntervalNotifierOps extends Carries<'interval notifier ops'> {
  /** @internal */
  readonly intervalOps: number;
}

export interface NotifierOps extends Carries<'notifier ops'> {
  /** @internal */
  readonly classicOps: number;
}

export const intervalCallbacks: IntervalCallbacks<never>[] = [];
export const classicCallbacks: ClassicCallbacks<never>[] = [];

export function intervalNotifierOps<Driver = unknown>(callbacks: IntervalCallbacks<Driver>): IntervalNotifierOps {
  validateCallbacks('intervalNotifierOps', callbacks, ['invalidate', 'invalidateStart', 'invalidateFinish', 'release']);
  if (!callbacks.invalidate && !callbacks.invalidateStart)
    throw new TypeError('intervalNotifierOps needs invalidate or invalidateStart');
  return { intervalOps: intervalCallbacks.push(callbacks) - 1 } as IntervalNotifierOps;
}

export function notifierOps<Driver = unknown>(callbacks: ClassicCallbacks<Driver>): NotifierOps {
  validateCallbacks('notifierOps', callbacks, [
    'invalidateRangeStart',
    'invalidateRangeEnd',
    'release',
    'allocNotifier',
    'freeNotifier',
  ]);
  return { classicOps: classicCallbacks.push(callbacks) - 1 } as NotifierOps;
}

/** For a callback that has refused the range. */
export function refuse(range: NotifierRange): false {
  if (range.blockable)
    report(
      'api-misuse',
      'a callback refused a blockable invalidation',
      'Only a range that is not blockable may be refused.',
    );
  hit(Path.nonBlockableRefused);
  return false;
}
