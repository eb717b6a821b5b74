// For designs older than interval notifiers: one classic notifier, whose callbacks are parts of the driver.
import {
  type Mirror,
  mirrorOf,
  MmuNotifier,
  mmuNotifierRegister,
  mmuNotifierUnregister,
  notifierOps,
  type NotifierRange,
  TASK_SIZE,
} from '../../shared/api.js';
import { unmapAndFlush } from './fault-loop.js';

export const classicFields = { mmuNotifier: MmuNotifier };
type ClassicMirror = Mirror<typeof classicFields>;

interface ClassicParts {
  /** Returns 0, or -EAGAIN to refuse a range that is not blockable. */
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
    const mirror = mirrorOf(notifier);
    mirror.lock.lock();
    unmapAndFlush(mirror, 0, TASK_SIZE);
    mirror.lock.unlock();
  },
});

export function registerMirror(mirror: ClassicMirror): number {
  return mmuNotifierRegister(mirror.mmuNotifier, mirror.mm, OPS);
}

export function unregisterMirror(mirror: ClassicMirror): void {
  mmuNotifierUnregister(mirror.mmuNotifier);
}
