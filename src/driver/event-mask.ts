// The 2015 design: the driver is told why the CPU's entries change, and which bits of its own may stay. So a fork or a
// write-protection leaves the device reading. mirror.lock guards the device page table and the notifier's sequence.
import {
  defineDriver,
  type DeviceFault,
  type DevicePageFault,
  EFAULT,
  EINVAL,
  ENOMEM,
  HMM_PFN_VALID,
  type HmmRange,
  hmmRangeFault,
  HPAGE_PAGES,
  MIGRATE_VMA_SELECT_COMPOUND,
  MIGRATE_VMA_SELECT_SYSTEM,
  migrateVma,
  type Mirror,
  mmuIntervalReadBegin,
  mmuIntervalSetSeq,
  type NotifierRange,
  pagesIn,
  VM_FAULT_OOM,
  VM_READ,
  vmaLookup,
} from '../shared/api.js';
import {
  CHUNK_SIZE,
  commitIfCurrent,
  CURE_OPTION,
  faultRange,
  forEachChunk,
  lockForInvalidation,
  mapResults,
  retryWithCure,
  snapshotRange,
  unmapAndFlush,
  walkRange,
  withMm,
} from './lib/fault-loop.js';
import {
  deviceAllocator,
  evictPages,
  faultArgs,
  forEachMigrationChunk,
  migrateWith,
  systemAllocator,
  toSystemArgs,
} from './lib/migration.js';

/** For each event, the bits that an entry keeps. */
const ENTRY_MASKS = { fork: HMM_PFN_VALID, 'write-protect': HMM_PFN_VALID, migrate: 0, munmap: 0 };
type EventType = keyof typeof ENTRY_MASKS;

interface MirrorEvent {
  type: EventType;
  start: number;
  end: number;
  entryMask: number;
}

export default defineDriver({
  name: 'event-mask',
  summary: '2015: an event and an entry mask; fork and write-protection only take write away',
  options: CURE_OPTION,

  eventType({ event, mm, start }: NotifierRange): EventType {
    switch (event) {
      case 'protection-page':
        return 'fork';
      case 'protection-vma':
        // The event does not say which rights remain. mprotect holds mmap_lock, and has already changed the VMA.
        return (vmaLookup(mm, start)?.flags ?? 0) & VM_READ ? 'write-protect' : 'munmap';
      case 'unmap':
      case 'release':
        return 'munmap';
      default:
        // The address stays, but its page may not.
        return 'migrate';
    }
  },

  invalidate(mirror: Mirror, range: NotifierRange, seq: number): boolean {
    const type = this.eventType(range);
    if (!lockForInvalidation(mirror.lock, range)) return false;
    mmuIntervalSetSeq(mirror.notifier, seq);
    this.update(mirror, { type, start: range.start, end: range.end, entryMask: ENTRY_MASKS[type] });
    mirror.lock.unlock();
    return true;
  },

  /** Needs mirror.lock. */
  update(mirror: Mirror, { type, start, end, entryMask }: MirrorEvent): void {
    if (!(entryMask & HMM_PFN_VALID)) return unmapAndFlush(mirror, start, end, { keepDirectories: type !== 'munmap' });
    mirror.pageTable.writeProtect(start, end);
    // Even if no entry changed: a slow read fault may have replaced a writable entry that the TLB still has.
    if (mirror.pageTable.count(start, end) > 0) mirror.tlb.flush(start, end);
  },

  /** Walks until no event has come in between, and runs `use` on the result under mirror.lock. */
  withCurrentRange(mirror: Mirror, range: HmmRange, unlockable: boolean, use: () => number): number {
    return retryWithCure(mirror.mm, (exclusive) => {
      range.notifierSeq = mmuIntervalReadBegin(mirror.notifier);
      const err = exclusive ? hmmRangeFault(range) : walkRange(range, unlockable);
      return err || commitIfCurrent(mirror, range.notifierSeq, use);
    });
  },

  fault(mirror: Mirror, { start, end, write, unlockable }: DeviceFault): number {
    return withMm(mirror.mm, -EFAULT, () =>
      forEachChunk(start, end, CHUNK_SIZE, (from, to) => {
        const range = faultRange(mirror, mirror.notifier, from, to, write);
        return this.withCurrentRange(mirror, range, unlockable, () => mapResults(mirror, range));
      }),
    );
  },

  snapshot(mirror: Mirror, start: number, end: number, results: number[]): number {
    return withMm(mirror.mm, -EINVAL, () =>
      forEachChunk(start, end, CHUNK_SIZE, (from, to) => {
        const range = snapshotRange(mirror, mirror.notifier, from, to);
        const err = this.withCurrentRange(mirror, range, false, () => 0);
        if (err === 0) results.push(...range.hmmPfns);
        return err;
      }),
    );
  },

  /** The device faults its new pages in like any others. Those that find no room stay where they are. */
  migrate({ mm, device }: Mirror, start: number, end: number, huge: boolean): number {
    const flags = MIGRATE_VMA_SELECT_SYSTEM | (huge ? MIGRATE_VMA_SELECT_COMPOUND : 0);
    return forEachMigrationChunk(mm, start, end, huge, (vma, from, to) => {
      const err = migrateWith(
        migrateVma({ vma, start: from, end: to, flags, pgmapOwner: device }),
        deviceAllocator(device),
      );
      return err === -ENOMEM ? 0 : Math.min(err, 0);
    });
  },

  migrateBack({ mm, device }: Mirror, start: number, end: number): number {
    return forEachMigrationChunk(mm, start, end, pagesIn(start, end) >= HPAGE_PAGES, (vma, from, to) =>
      migrateWith(toSystemArgs(device, vma, from, to), systemAllocator),
    );
  },

  migrateToRam(fault: DevicePageFault): number {
    return migrateWith(faultArgs(fault), systemAllocator) === -ENOMEM ? VM_FAULT_OOM : 0;
  },

  evict: evictPages,
});
