// For designs older than interval notifiers: one classic notifier, whose callbacks are parts of the driver.
import {
  type Mirror,
  mirrorOf,
  MmuNotifier,
  mmuNotifierRegister,
  mmuNotifierUnregister,
  notifierOps,
  type NotifierRange,
  Spinlock,
  TASK_SIZE,
} from '../../shared/api.js';
import { unmapAndFlush } from './fault-loop.js';

/** tableLock guards the device page table. It spins, as a notifier with an end callback may neither sleep nor refuse. */
export const classicFields = { mmuNotifier: MmuNotifier, tableLock: Spinlock };
type ClassicMirror = Mirror<typeof classicFields>;

interface ClassicParts {
  /** Returns 0. */
  invalidateRangeStart(mirror: Mirror, range: NotifierRange): number;
  /** Must not sleep: it also ends ranges that are not blockable. */
  invalidateRangeEnd(mirror: Mirror, range: NotifierRange): void;
}

const OPS = notifierOps<ClassicParts>({
  invalidateRangeStart(notifier, range) {
    return this.invalidateRangeStart(mirrorOf(notifier), range);
  },

  invalidateRangeEnd(notifier, range) {
    this.invalidateRangeEnd(mirrorOf(notifier), range);
  },

  // No fault can be under way, as each holds the address space and the open device.
  release(notifier) {
    const mirror = mirrorOf<ClassicMirror>(notifier);
    mirror.tableLock.lock();
    unmapAndFlush(mirror, 0, TASK_SIZE);
    mirror.tableLock.unlock();
  },
});

export function registerMirror(mirror: ClassicMirror): number {
  return mmuNotifierRegister(mirror.mmuNotifier, mirror.mm, OPS);
}

export function unregisterMirror(mirror: ClassicMirror): void {
  mmuNotifierUnregister(mirror.mmuNotifier);
}
