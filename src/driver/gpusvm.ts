// Shared virtual memory as drm_gpusvm and xe do it. A notifier covers each aligned block that the device uses. Under
// it are ranges, made at fault time in the largest chunk that fits and never split. A range has its own valid flag, so
// a neighbour's invalidation does not spoil its commit. The callback cannot take the driver lock, so it leaves
// unmapped ranges to a garbage collector. A fault moves an anonymous range of several pages to device memory. Atomics
// need their page there, and keep it for a timeslice during which the CPU faults in vain.
//
// It departs from drm_gpusvm in checking an invalid range against the CPU's mappings before using it again: see
// bug:gpusvm-range-outlives-vma. The locks are described in lib/svm-ranges.ts.
import {
  alignDown,
  containerOf,
  defineDriver,
  type Device,
  DEVICE_PTE_WRITE,
  type DeviceFault,
  driverOption,
  EACCES,
  EAGAIN,
  EBUSY,
  EFAULT,
  ENOMEM,
  EPERM,
  HMM_PFN_VALID,
  HMM_PFN_WRITE,
  hmmPfnToMapOrder,
  hmmPfnToPage,
  type HmmRange,
  hmmRange,
  hmmRangeFault,
  HPAGE_SIZE,
  mirrorOf,
  mmapReadLock,
  mmapReadUnlock,
  mmuIntervalReadBegin,
  mmuIntervalReadRetry,
  mmuIntervalSetSeq,
  type NotifierRange,
  PAGE_SIZE,
  pageDevice,
  pagesIn,
  TASK_SIZE,
  type Vma,
  vmaIsAnonymous,
  vmaLookup,
  workFunction,
} from '../shared/api.js';
import { devmemOps, evictRange, migrateToDevmem } from './lib/devmem.js';
import { CURE_OPTION, faultRange, retryWithCure, walkRange, withMm } from './lib/fault-loop.js';
import { evictPages, forEachMigrationChunk } from './lib/migration.js';
import { unguardedSnapshot } from './lib/snapshot.js';
import {
  findOrInsertNotifier,
  firstGarbage,
  insertRange,
  rangesIn,
  removeNotifierIfEmpty,
  removeRange,
  svmFields,
  type SvmMirror,
  SvmNotifier,
  type SvmRange,
  unbind,
} from './lib/svm-ranges.js';

/** xe's sizes, and 16 KiB so that small programs get ranges of several pages too. */
const CHUNK_SIZES = [HPAGE_SIZE, 16 * PAGE_SIZE, 4 * PAGE_SIZE, PAGE_SIZE];
const ATOMIC_MIGRATIONS = 3;

/** A fault on its way through the loop. */
export interface SvmFault extends DeviceFault {
  /** The page must be in device memory. */
  readonly atomic: boolean;
  /** How many more times to try moving it there. */
  migrations: number;
  timeslice: number;
}

const COLLECT = workFunction('garbage_collector', (work) => {
  const mirror = mirrorOf<SvmMirror>(work);
  mirror.lock.lock();
  collectGarbage(mirror);
  mirror.lock.unlock();
});

/** Needs the driver lock. */
function collectGarbage(mirror: SvmMirror): void {
  for (let range; (range = firstGarbage(mirror));) {
    const { mm, device } = mirror;
    const { start, end } = range.node;
    const owner = range.owner as SvmNotifier;
    // What is left of it would keep a whole allocation of device memory alive.
    if (range.partlyUnmapped) withMm(mm, 0, () => evictRange(device, mm, start, end));
    removeRange(mirror, range);
    removeNotifierIfEmpty(mirror, owner);
  }
}

/** Needs mmap_lock. A chunk may reach past the access only where that faults nothing in. */
function chunkFits(mirror: SvmMirror, vma: Vma, start: number, end: number, fault: DeviceFault): boolean {
  if (start < vma.start || end > vma.end) return false;
  if (start >= fault.start && end <= fault.end) return true;
  const pages = hmmRange({ mm: mirror.mm, start, end, devPrivateOwner: mirror.device });
  const needed = fault.write ? HMM_PFN_WRITE : HMM_PFN_VALID;
  return hmmRangeFault(pages) === 0 && pages.hmmPfns.every((pfn) => pfn & needed);
}

export default defineDriver({
  name: 'gpusvm',
  summary: 'chunked notifiers, ranges with a valid flag, a garbage collector, and migration on fault with a timeslice',
  ownNotifiers: true,
  fields: svmFields,
  /** The timeslice is in milliseconds; xe's is 5. */
  options: { ...CURE_OPTION, timeslice: ['1', '0', '5'] },
  snapshot: unguardedSnapshot,
  ...devmemOps,

  open(mirror: SvmMirror): number {
    mirror.collector.init(COLLECT);
    return 0;
  },

  close(mirror: SvmMirror): void {
    mirror.lock.lock();
    for (const node of mirror.notifiers.overlapping(0, TASK_SIZE)) {
      const owner = containerOf(node, SvmNotifier);
      for (const range of rangesIn(owner, 0, TASK_SIZE)) removeRange(mirror, range);
      removeNotifierIfEmpty(mirror, owner);
    }
    mirror.lock.unlock();
    // Only now can no callback queue it again.
    mirror.collector.cancelSync();
  },

  invalidateRanges(owner: SvmNotifier, { start, end, event, blockable }: NotifierRange, seq: number): boolean {
    if (!blockable) return false;
    const mirror = owner.mirror as SvmMirror;
    mirror.notifierLock.downWrite();
    mmuIntervalSetSeq(owner.notifier, seq);
    const ranges = rangesIn(owner, start, end);
    unbind(mirror, ranges);
    if (event === 'unmap' && ranges.length > 0) {
      for (const range of ranges) {
        range.partlyUnmapped = range.node.start < start || range.node.end > end;
        if (!range.garbage.linked) mirror.garbage.add(range.garbage);
      }
      mirror.collector.queue();
    }
    mirror.notifierLock.upWrite();
    return true;
  },

  fault(mirror: SvmMirror, fault: DeviceFault): number {
    return this.serve(mirror, fault, false);
  },

  faultAtomic(mirror: SvmMirror, start: number): number {
    return this.serve(mirror, { start, end: start + PAGE_SIZE, write: true, unlockable: true }, true);
  },

  serve(mirror: SvmMirror, access: DeviceFault, atomic: boolean): number {
    const migrations = atomic ? ATOMIC_MIGRATIONS : 1;
    const timeslice = atomic ? Number(driverOption('timeslice')) : 0;
    return withMm(mirror.mm, -EFAULT, () => {
      let next = access.start;
      mirror.lock.lock();
      while (next >= 0 && next < access.end) {
        const fault = { ...access, start: next, atomic, migrations, timeslice };
        do next = this.serveRange(mirror, fault);
        while (next === -EAGAIN);
      }
      mirror.lock.unlock();
      return Math.min(next, 0);
    });
  },

  /** Needs the driver lock. One round for the range at the fault's start. Returns its end; -EAGAIN asks for another. */
  serveRange(mirror: SvmMirror, fault: SvmFault): number {
    collectGarbage(mirror);
    const range = this.findOrInsertRange(mirror, fault);
    if (typeof range === 'number') return range;
    const { start, end } = range.node;
    if (isBound(mirror, range, fault)) return end;

    let err = this.migrateOnFault(mirror, range, fault);
    if (err < 0) return err;
    const pages = faultRange(mirror, (range.owner as SvmNotifier).notifier, start, end, fault.write);
    err = retryWithCure(mirror.mm, (exclusive) => this.getPages(mirror, range, pages, fault.unlockable, exclusive));
    // The page at fault may be one that the access does not touch. The next round then picks a smaller chunk.
    if ((err === -EFAULT || err === -EPERM) && (start < fault.start || end > fault.end)) return -EAGAIN;
    if (err < 0) return err;

    // A range fault reports the device's own read-only pages as they are. Only in system memory can they be copied.
    if (fault.write && !pages.hmmPfns.every((pfn) => pfn & HMM_PFN_WRITE))
      return evictRange(mirror.device, mirror.mm, start, end) || -EAGAIN;
    if (fault.atomic && pageDevice(hmmPfnToPage(pages.hmmPfns[pagesIn(start, fault.start)])) !== mirror.device)
      return fault.migrations > 0 ? -EAGAIN : -EBUSY;

    mirror.notifierLock.downRead();
    err = range.valid ? this.bind(mirror, range, pages) : -EAGAIN;
    mirror.notifierLock.upRead();
    return err || end;
  },

  /** Needs the driver lock. */
  findOrInsertRange(mirror: SvmMirror, fault: SvmFault): SvmRange | number {
    const owner = findOrInsertNotifier(mirror, fault.start);
    if (typeof owner === 'number') return owner;
    const found = rangesIn(owner, fault.start, fault.start + PAGE_SIZE).at(0);
    if (found && isBound(mirror, found, fault)) return found;

    mmapReadLock(mirror.mm);
    const vma = vmaLookup(mirror.mm, fault.start);
    let range: SvmRange | number = -EFAULT;
    if (vma && found && this.stillFits(mirror, vma, found, fault)) {
      range = found;
    } else if (vma) {
      if (found) removeRange(mirror, found);
      const size = CHUNK_SIZES.find((size) => {
        const start = alignDown(fault.start, size);
        return !owner.ranges.first(start, start + size) && chunkFits(mirror, vma, start, start + size, fault);
      }) as number;
      range = insertRange(mirror, owner, alignDown(fault.start, size), alignDown(fault.start, size) + size);
    }
    mmapReadUnlock(mirror.mm);
    removeNotifierIfEmpty(mirror, owner);
    return range;
  },

  /** Needs mmap_lock. An mprotect splits the VMA under a range, and sends no unmap event. */
  stillFits(mirror: SvmMirror, vma: Vma, { node }: SvmRange, fault: DeviceFault): boolean {
    return chunkFits(mirror, vma, node.start, node.end, fault);
  },

  /** Pages that fail to move are mapped where they are, so only an atomic on memory that never can move is an error. */
  migrateOnFault(mirror: SvmMirror, { node: { start, end } }: SvmRange, fault: SvmFault): number {
    if (fault.migrations === 0 || (!fault.atomic && end - start === PAGE_SIZE)) return 0;
    fault.migrations--;
    mmapReadLock(mirror.mm);
    const vma = vmaLookup(mirror.mm, start);
    const movable = vma !== null && vmaIsAnonymous(vma);
    if (movable && end <= vma.end)
      migrateToDevmem(mirror.device, vma, start, end, {
        timeslice: fault.timeslice,
        partial: fault.atomic,
        huge: true,
        populate: this.populate.bind(this),
      });
    mmapReadUnlock(mirror.mm);
    fault.timeslice *= 2;
    return fault.atomic && !movable ? -EACCES : 0;
  },

  /** One round of the retry loop; -EBUSY asks for another. With `exclusive`, mmap_lock is already held for write. */
  getPages(mirror: SvmMirror, range: SvmRange, pages: HmmRange, unlockable: boolean, exclusive: boolean): number {
    const { notifier } = range.owner as SvmNotifier;
    pages.notifierSeq = mmuIntervalReadBegin(notifier);
    let err = exclusive ? hmmRangeFault(pages) : this.walk(pages, unlockable);
    if (err < 0) return err;
    mirror.notifierLock.downRead();
    if (range.garbage.linked) err = -EAGAIN;
    else if (mmuIntervalReadRetry(notifier, pages.notifierSeq)) err = -EBUSY;
    else range.valid = true;
    mirror.notifierLock.upRead();
    return err;
  },

  walk(pages: HmmRange, unlockable: boolean): number {
    return walkRange(pages, unlockable);
  },

  /** Needs notifierLock and a valid range. Maps a CPU mapping at a time. */
  bind(mirror: SvmMirror, range: SvmRange, { start, end, hmmPfns }: HmmRange): number {
    for (let address = start; address < end;) {
      const pfn = hmmPfns[pagesIn(start, address)];
      const count = this.pagesToMap(pfn, address, end);
      const flags = pfn & HMM_PFN_WRITE ? DEVICE_PTE_WRITE : 0;
      if (mirror.pageTable.mapPages(address, hmmPfnToPage(pfn), count, flags) < 0) return -ENOMEM;
      address += count * PAGE_SIZE;
    }
    range.bound = true;
    range.writable = hmmPfns.every((pfn) => pfn & HMM_PFN_WRITE);
    return 0;
  },

  /** The order is that of the whole CPU mapping, which may begin before the address and go on past the range. */
  pagesToMap(pfn: number, address: number, end: number): number {
    const size = PAGE_SIZE << hmmPfnToMapOrder(pfn);
    return pagesIn(address, Math.min(end, alignDown(address, size) + size));
  },

  /** A prefetch. The next fault binds the pages. */
  migrate({ mm, device }: SvmMirror, start: number, end: number, huge: boolean): number {
    return forEachMigrationChunk(mm, start, end, huge, (vma, from, to) => {
      const err = migrateToDevmem(device, vma, from, to, {
        timeslice: 0,
        partial: true,
        huge,
        populate: this.populate.bind(this),
      });
      return err === -ENOMEM ? 0 : err;
    });
  },

  evict(device: Device): void {
    evictPages(device);
  },
});

/** Whether another fault has served this one already. A binding does not say where its pages are, so never for an atomic. */
function isBound(mirror: SvmMirror, range: SvmRange, { write, atomic }: SvmFault): boolean {
  mirror.notifierLock.downRead();
  const bound = !atomic && range.bound && (range.writable || !write);
  mirror.notifierLock.upRead();
  return bound;
}
