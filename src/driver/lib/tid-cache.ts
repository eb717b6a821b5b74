// hfi1's expected-receive cache. Each entry is a pinned page with a notifier of its own, and only an unmap ends it.
// mirror.lock serialises setups and guards the list of entries. The callbacks take only `hardware`, a spinlock, which
// guards the device's entries and every sequence, so they can run under the OOM reaper.
import {
  bool,
  containerOf,
  defineDriver,
  DEVICE_PTE_WRITE,
  type DeviceFault,
  EBUSY,
  EFAULT,
  ENOMEM,
  int,
  IntervalNode,
  intervalNotifierOps,
  IntervalTree,
  kfree,
  kzalloc,
  type Mirror,
  MmuIntervalNotifier,
  mmuIntervalNotifierInsert,
  mmuIntervalNotifierRemove,
  mmuIntervalReadBegin,
  mmuIntervalReadRetry,
  mmuIntervalSetSeq,
  PAGE_SIZE,
  ref,
  Spinlock,
  struct,
  TASK_SIZE,
  unpinUserPage,
} from '../../shared/api.js';
import { unmapAndFlush, withMm } from './fault-loop.js';
import { pinRange } from './pinning.js';

const fields = { entries: IntervalTree, hardware: Spinlock };
export type TidMirror = Mirror<typeof fields>;

/** A notifier over a page that is in the cache, or one that covers a setup. */
class Watch extends struct('tid_node', {
  notifier: MmuIntervalNotifier,
  mirror: ref<TidMirror>(),
  node: IntervalNode,
  page: int,
  programmed: bool,
}) {}

const OPS = intervalNotifierOps({
  invalidate(notifier, range, seq) {
    if (range.event !== 'unmap') return true;
    const watch = containerOf(notifier, Watch);
    (watch.mirror as TidMirror).hardware.lock();
    mmuIntervalSetSeq(notifier, seq);
    unprogram(watch);
    (watch.mirror as TidMirror).hardware.unlock();
    return true;
  },
});

/** Needs `hardware`. */
function unprogram(watch: Watch): void {
  if (watch.programmed) unmapAndFlush(watch.mirror as TidMirror, watch.notifier.start, watch.notifier.end);
  watch.programmed = false;
}

function watchPage(mirror: TidMirror, address: number): Watch | number {
  const watch = kzalloc(Watch);
  if (!watch) return -ENOMEM;
  watch.mirror = mirror;
  const err = mmuIntervalNotifierInsert(watch.notifier, mirror.mm, address, PAGE_SIZE, OPS);
  if (err < 0) kfree(watch);
  return err || watch;
}

function unwatch(watch: Watch): void {
  mmuIntervalNotifierRemove(watch.notifier);
  kfree(watch);
}

/** Needs mirror.lock. */
function dropEntries(mirror: TidMirror, start: number, end: number): void {
  for (const node of mirror.entries.overlapping(start, end)) {
    const entry = containerOf(node, Watch);
    mirror.hardware.lock();
    unprogram(entry);
    mirror.hardware.unlock();
    mirror.entries.remove(node);
    unpinUserPage(entry.page, true);
    unwatch(entry);
  }
}

export const tidCache = defineDriver({
  name: 'tid-cache',
  summary: "hfi1's way: pinned pages, each with a notifier that heeds only unmaps",
  ownNotifiers: true,
  pinnedEntries: { heeds: ['unmap'] },
  fields,

  close(mirror: TidMirror): void {
    dropEntries(mirror, 0, TASK_SIZE);
  },

  fault(mirror: TidMirror, { start, write }: DeviceFault): number {
    return withMm(mirror.mm, -EFAULT, () => {
      mirror.lock.lock();
      dropEntries(mirror, start, start + PAGE_SIZE);
      const err = this.setUp(mirror, start, write);
      mirror.lock.unlock();
      return err;
    });
  },

  /** The cover hears of an unmap between the pin and the entry's own notifier. */
  setUp(mirror: TidMirror, address: number, write: boolean): number {
    const cover = watchPage(mirror, address);
    if (typeof cover === 'number') return cover;
    const seq = mmuIntervalReadBegin(cover.notifier);
    const err = this.addEntry(mirror, address, write, () => mmuIntervalReadRetry(cover.notifier, seq));
    unwatch(cover);
    return err;
  },

  /** `wasUnmapped` is asked under `hardware`. */
  addEntry(mirror: TidMirror, address: number, write: boolean, wasUnmapped: () => boolean): number {
    const pages = pinRange(mirror.mm, address, address + PAGE_SIZE, write);
    if (typeof pages === 'number') return pages;
    const entry = watchPage(mirror, address);
    if (typeof entry === 'number') {
      unpinUserPage(pages[0]);
      return entry;
    }
    entry.page = pages[0];
    entry.node.start = address;
    entry.node.end = address + PAGE_SIZE;
    mirror.entries.insert(entry.node);
    // This waits out an unmap that began before the insertion, and so passes the entry by: the cover then knows of it.
    const seq = mmuIntervalReadBegin(entry.notifier);
    mirror.hardware.lock();
    const isLate = wasUnmapped() || mmuIntervalReadRetry(entry.notifier, seq);
    const err = isLate ? -EBUSY : mirror.pageTable.mapPages(address, entry.page, 1, write ? DEVICE_PTE_WRITE : 0);
    entry.programmed = err === 0;
    mirror.hardware.unlock();
    return err;
  },
});
