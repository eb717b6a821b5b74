// The design of 2018 and 2019: a range under way is on a list, and an invalidation clears its `valid` flag. The driver
// waits for the flag, walks, and uses the result only if the flag is still set under its own lock.
// Lock order: mmap_lock, mirror.tableLock (the device page table), mirror.rangesLock.
import {
  bool,
  containerOf,
  defineDriver,
  DEVICE_PTE_WRITE,
  type DeviceFault,
  EBUSY,
  EFAULT,
  EINVAL,
  ENOMEM,
  ETIME,
  type HmmRange,
  hmmRangeFault,
  int,
  kfree,
  kzalloc,
  List,
  ListNode,
  long,
  type Mirror,
  type NotifierRange,
  PAGE_SIZE,
  Spinlock,
  struct,
  WaitQueue,
} from '../shared/api.js';
import { classicFields, registerMirror, unregisterMirror } from './lib/classic-notifier.js';
import {
  CHUNK_SIZE,
  CURE_OPTION,
  faultRange,
  forEachChunk,
  retryWithCure,
  snapshotRange,
  unmapAndFlush,
  walkRange,
  withMm,
} from './lib/fault-loop.js';
import { type PfnFormat, toDeviceEntry } from './lib/pfn-format.js';
import { overlaps } from './lib/span.js';

const TIMEOUT_MS = 1000;

/** This device's entries:  page << 4 | error (4) | write (2) | valid (1). */
const FORMAT: PfnFormat = { flags: { valid: 1, write: 2 }, values: { none: 0, error: 4 }, shift: 4 };

const Registration = struct('hmm_range', { start: long, end: long, valid: bool, link: ListNode });
export type Registration = InstanceType<typeof Registration>;

const fields = {
  ...classicFields,
  rangesLock: Spinlock,
  // Guarded by rangesLock, as is each change of a `valid` flag.
  ranges: List,
  /** Invalidations that have started and not ended, wherever they are. */
  notifiers: int,
  quiet: WaitQueue,
};
export type ValidFlagMirror = Mirror<typeof fields>;

/** Needs rangesLock. */
export function registered(mirror: ValidFlagMirror): Registration[] {
  return mirror.ranges.nodes().map((link) => containerOf(link, Registration));
}

/** Needs mirror.tableLock. */
function writeEntries(mirror: ValidFlagMirror, start: number, entries: number[]): number {
  let err = 0;
  for (let i = 0; i < entries.length && err === 0; i++) {
    if (!(entries[i] & FORMAT.flags.valid)) continue;
    const rights = entries[i] & FORMAT.flags.write ? DEVICE_PTE_WRITE : 0;
    err = mirror.pageTable.mapPages(start + i * PAGE_SIZE, entries[i] >>> FORMAT.shift, 1, rights);
  }
  return err;
}

export default defineDriver({
  name: 'valid-flag',
  summary: '2018 to 2019: ranges on a list, each with a valid flag that an invalidation clears',
  fields,
  options: CURE_OPTION,
  ownNotifiers: true,
  open: registerMirror,
  close: unregisterMirror,

  invalidateRangeStart(mirror: ValidFlagMirror, range: NotifierRange): number {
    mirror.tableLock.lock();
    mirror.rangesLock.lock();
    mirror.notifiers++;
    for (const registration of registered(mirror)) if (overlaps(registration, range)) registration.valid = false;
    mirror.rangesLock.unlock();
    unmapAndFlush(mirror, range.start, range.end);
    mirror.tableLock.unlock();
    return 0;
  },

  invalidateRangeEnd(mirror: ValidFlagMirror): void {
    mirror.rangesLock.lock();
    if (--mirror.notifiers === 0) this.lastInvalidationEnded(mirror);
    mirror.rangesLock.unlock();
  },

  /** Needs rangesLock. It sets no flag: a range in mid-walk would never learn that it had been invalidated. */
  lastInvalidationEnded(mirror: ValidFlagMirror): void {
    mirror.quiet.wakeUpAll();
  },

  /** Only the range's owner sets the flag, and only ahead of a walk. Returns false after the timeout. */
  waitUntilValid(mirror: ValidFlagMirror, registration: Registration): boolean {
    return mirror.quiet.waitEventTimeout(() => {
      mirror.rangesLock.lock();
      const valid = (registration.valid ||= mirror.notifiers === 0);
      mirror.rangesLock.unlock();
      return valid;
    }, TIMEOUT_MS);
  },

  /** Walks until a result stays valid, and runs `use` on it under mirror.tableLock. */
  withValidRange(mirror: ValidFlagMirror, range: HmmRange, unlockable: boolean, use: () => number): number {
    const registration = kzalloc(Registration);
    if (!registration) return -ENOMEM;
    registration.start = range.start;
    registration.end = range.end;
    mirror.rangesLock.lock();
    mirror.ranges.add(registration.link);
    mirror.rangesLock.unlock();

    const err = retryWithCure(mirror.mm, (exclusive) => {
      if (!this.waitUntilValid(mirror, registration)) return -ETIME;
      let err = exclusive ? hmmRangeFault(range) : walkRange(range, unlockable);
      if (err < 0) return err;
      mirror.tableLock.lock();
      err = registration.valid ? use() : -EBUSY;
      mirror.tableLock.unlock();
      return err;
    });

    mirror.rangesLock.lock();
    mirror.ranges.remove(registration.link);
    mirror.rangesLock.unlock();
    kfree(registration);
    return err;
  },

  fault(mirror: ValidFlagMirror, { start, end, write, unlockable }: DeviceFault): number {
    return withMm(mirror.mm, -EFAULT, () =>
      forEachChunk(start, end, CHUNK_SIZE, (from, to) => {
        const range = faultRange(mirror, null, from, to, write);
        return this.withValidRange(mirror, range, unlockable, () =>
          writeEntries(
            mirror,
            from,
            range.hmmPfns.map((hmmPfn) => toDeviceEntry(FORMAT, hmmPfn)),
          ),
        );
      }),
    );
  },

  snapshot(mirror: ValidFlagMirror, start: number, end: number, results: number[]): number {
    return withMm(mirror.mm, -EINVAL, () =>
      forEachChunk(start, end, CHUNK_SIZE, (from, to) => {
        const range = snapshotRange(mirror, null, from, to);
        return this.withValidRange(mirror, range, false, () => {
          results.push(...range.hmmPfns);
          return 0;
        });
      }),
    );
  },
});
