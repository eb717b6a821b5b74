// The design of Linux's test_hmm driver: one notifier over the whole address space, and one mutex.
// mirror.lock guards the device page table and the notifier's sequence.
import {
  defineDriver,
  type Device,
  DEVICE_PTE_ATOMIC,
  type DeviceFault,
  type DevicePageFault,
  EBUSY,
  EFAULT,
  EINVAL,
  ENOMEM,
  FAULT_FLAG_WRITE,
  folioUnlock,
  handleMmFault,
  HMM_PFN_VALID,
  hmmPfnToPage,
  type HmmRange,
  hmmRangeFault,
  HPAGE_PAGES,
  makeDeviceExclusive,
  makeDeviceExclusiveRange,
  MIGRATE_PFN_MIGRATE,
  MIGRATE_VMA_SELECT_COMPOUND,
  MIGRATE_VMA_SELECT_SYSTEM,
  type MigrateVma,
  migrateVma,
  type Mirror,
  mmapReadLock,
  mmapReadUnlock,
  mmuIntervalReadBegin,
  mmuIntervalReadRetry,
  mmuIntervalSetSeq,
  type NotifierRange,
  PAGE_SIZE,
  pageDevice,
  pagesIn,
  putPage,
  VM_FAULT_OOM,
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

export default defineDriver({
  name: 'dmirror',
  summary: "Linux's test driver: one notifier over everything and one mutex",
  options: CURE_OPTION,

  invalidate(mirror: Mirror, range: NotifierRange, seq: number): boolean {
    const own = this.isOwnEvent(mirror, range);
    // Our own conversion may reach past the pages that we asked for, so it still costs the entries.
    if (own && range.event !== 'exclusive') return true;
    if (!lockForInvalidation(mirror.lock, range)) return false;
    if (!own) mmuIntervalSetSeq(mirror.notifier, seq);
    this.unmap(mirror, range.start, range.end);
    mirror.lock.unlock();
    return true;
  },

  /** Taking a page exclusively invalidates it; a new sequence for that would spoil the very attempt that caused it. */
  isOwnEvent(mirror: Mirror, range: NotifierRange): boolean {
    return range.event === 'exclusive' && range.owner === mirror.device;
  },

  /** Needs mirror.lock. */
  unmap(mirror: Mirror, start: number, end: number): void {
    unmapAndFlush(mirror, start, end);
  },

  /** Runs `body` with the address space held, or returns `gone`. */
  withMm(mirror: Mirror, gone: number, body: () => number): number {
    return withMm(mirror.mm, gone, body);
  },

  readBegin(mirror: Mirror): number {
    return mmuIntervalReadBegin(mirror.notifier);
  },

  fault(mirror: Mirror, { start, end, write, unlockable }: DeviceFault): number {
    return this.withMm(mirror, -EFAULT, () =>
      forEachChunk(start, end, CHUNK_SIZE, (from, to) => {
        const range = faultRange(mirror, mirror.notifier, from, to, write);
        return retryWithCure(mirror.mm, (exclusive) => this.attempt(mirror, range, unlockable, exclusive));
      }),
    );
  },

  /** One round of the retry loop; -EBUSY asks for another. With `exclusive`, mmap_lock is already held for write. */
  attempt(mirror: Mirror, range: HmmRange, unlockable: boolean, exclusive: boolean): number {
    range.notifierSeq = this.readBegin(mirror);
    const err = exclusive ? hmmRangeFault(range) : this.walk(range, unlockable);
    return err < 0 ? err : this.commit(mirror, range.notifierSeq, () => mapResults(mirror, range));
  },

  walk(range: HmmRange, unlockable: boolean): number {
    return walkRange(range, unlockable);
  },

  /** Runs `use` under the lock if nothing was invalidated since `seq`; otherwise returns -EBUSY. */
  commit(mirror: Mirror, seq: number, use: () => number): number {
    return commitIfCurrent(mirror, seq, use);
  },

  snapshot(mirror: Mirror, start: number, end: number, results: number[]): number {
    return this.withMm(mirror, -EINVAL, () =>
      forEachChunk(start, end, CHUNK_SIZE, (from, to) => {
        const range = snapshotRange(mirror, mirror.notifier, from, to);
        const err = retryWithCure(mirror.mm, (exclusive) => {
          range.notifierSeq = this.readBegin(mirror);
          return (
            (exclusive ? hmmRangeFault(range) : this.walk(range, false)) ||
            this.commit(mirror, range.notifierSeq, () => 0)
          );
        });
        if (err === 0) results.push(...range.hmmPfns);
        return err;
      }),
    );
  },

  migrate(mirror: Mirror, start: number, end: number, huge: boolean): number {
    const flags = MIGRATE_VMA_SELECT_SYSTEM | (huge ? MIGRATE_VMA_SELECT_COMPOUND : 0);
    return forEachMigrationChunk(mirror.mm, start, end, huge, (vma, from, to) => {
      const args = migrateVma({ vma, start: from, end: to, flags, pgmapOwner: mirror.device });
      const err = migrateWith(args, deviceAllocator(mirror.device));
      // Pages that find no room on the device are left where they are.
      if (err < 0 && err !== -ENOMEM) return err;
      this.mapMigrated(mirror, args);
      return 0;
    });
  },

  /** Needs mmap_lock. The pages may be gone again by now, so they are looked up afresh, under a sequence. */
  mapMigrated(mirror: Mirror, { start, end, src }: MigrateVma): void {
    if (!src.some((slot) => slot & MIGRATE_PFN_MIGRATE)) return;
    const range = snapshotRange(mirror, mirror.notifier, start, end);
    range.notifierSeq = this.readBegin(mirror);
    if (hmmRangeFault(range) < 0) return;
    const isOurs = (pfn: number, i: number): boolean =>
      (src[i] & MIGRATE_PFN_MIGRATE) !== 0 &&
      (pfn & HMM_PFN_VALID) !== 0 &&
      pageDevice(hmmPfnToPage(pfn)) === mirror.device;
    range.hmmPfns = range.hmmPfns.map((pfn, i) => (isOurs(pfn, i) ? pfn : 0));
    this.commit(mirror, range.notifierSeq, () => mirror.pageTable.map(range));
  },

  migrateBack(mirror: Mirror, start: number, end: number): number {
    const huge = pagesIn(start, end) >= HPAGE_PAGES;
    return forEachMigrationChunk(mirror.mm, start, end, huge, (vma, from, to) =>
      migrateWith(toSystemArgs(mirror.device, vma, from, to), systemAllocator),
    );
  },

  migrateToRam(fault: DevicePageFault): number {
    return migrateWith(faultArgs(fault), systemAllocator) === -ENOMEM ? VM_FAULT_OOM : 0;
  },

  evict(device: Device): void {
    evictPages(device);
  },

  exclusive(mirror: Mirror, start: number, end: number): number {
    return this.withMm(mirror, -EINVAL, () =>
      forEachChunk(start, end, CHUNK_SIZE, (from, to) =>
        this.takeExclusive(mirror, from, to, (pages) =>
          makeDeviceExclusiveRange(mirror.mm, from, to, pages, mirror.device),
        ) < 0
          ? -EBUSY
          : 0,
      ),
    );
  },

  faultAtomic(mirror: Mirror, address: number): number {
    return this.withMm(mirror, -EFAULT, () =>
      this.takeExclusive(mirror, address, address + PAGE_SIZE, (pages) =>
        Math.min(1, (pages[0] = makeDeviceExclusive(mirror.mm, address, mirror.device))),
      ),
    );
  },

  /**
   * Undoes a failed attempt before the next takes its sequence. Left to the conversion, the revocation would come
   * after, with no owner, and spoil that attempt too. With `locked`, mmap_lock is already held.
   */
  giveBack({ mm }: Mirror, start: number, end: number, locked: boolean): void {
    if (!locked) mmapReadLock(mm);
    for (let address = start; address < end; address += PAGE_SIZE) {
      const vma = vmaLookup(mm, address);
      if (vma) handleMmFault(vma, address, FAULT_FLAG_WRITE);
    }
    if (!locked) mmapReadUnlock(mm);
  },

  /**
   * `convert` fills in locked pages and returns how many slots it got to. If it got to all, those that converted are
   * mapped, even when others did not and the answer is -EBUSY.
   */
  takeExclusive(mirror: Mirror, start: number, end: number, convert: (pages: number[]) => number): number {
    let complete = false;
    let taken = 0;
    const err = retryWithCure(mirror.mm, (exclusive) => {
      const pages: number[] = [];
      if (taken > 0) this.giveBack(mirror, start, start + taken * PAGE_SIZE, exclusive);
      const seq = this.readBegin(mirror);
      if (!exclusive) mmapReadLock(mirror.mm);
      const count = convert(pages);
      if (!exclusive) mmapReadUnlock(mirror.mm);
      if (count < 0) return count;
      taken = count;

      const reached = count === pagesIn(start, end);
      complete = reached && !pages.includes(0);
      mirror.lock.lock();
      // Our own event left the sequence alone, so a fault may have mapped the pages since.
      this.unmap(mirror, start, start + count * PAGE_SIZE);
      let err = reached && pages.some(Boolean) && mmuIntervalReadRetry(mirror.notifier, seq) ? -EBUSY : 0;
      for (let i = 0; i < count && reached && err === 0; i++)
        if (pages[i] !== 0) err = mirror.pageTable.mapPages(start + i * PAGE_SIZE, pages[i], 1, DEVICE_PTE_ATOMIC);
      mirror.lock.unlock();

      for (const page of pages.filter(Boolean)) {
        folioUnlock(page);
        putPage(page);
      }
      return err;
    });
    return err || (complete ? 0 : -EBUSY);
  },
});
