// Device memory as drm_pagemap keeps it: each migration makes one allocation, which comes back as a whole, and
// which the CPU cannot take back before its timeslice is over.
import {
  allocDevicePages,
  atomicAddReturn,
  type Device,
  type DevicePageFault,
  EBUSY,
  ENOMEM,
  findVmaIntersection,
  HPAGE_PAGES,
  int,
  jiffies,
  kfree,
  kzalloc,
  long,
  MIGRATE_PFN_COMPOUND,
  MIGRATE_PFN_MIGRATE,
  MIGRATE_VMA_SELECT_COMPOUND,
  MIGRATE_VMA_SELECT_SYSTEM,
  type MigrateVma,
  migrateVma,
  migrateVmaFinalize,
  migrateVmaPages,
  migrateVmaSetup,
  type Mm,
  mmapReadLock,
  mmapReadUnlock,
  pagesIn,
  setZoneDeviceData,
  struct,
  type Vma,
  VM_FAULT_SIGBUS,
  zoneDeviceData,
} from '../../shared/api.js';
import { allocAndCopy, type Allocator, migrateWith, systemAllocator, toSystemArgs } from './migration.js';

class Allocation extends struct('devmem_allocation', {
  /** One for each of its folios, and one while it is being filled. */
  users: int,
  // Constant once a page is mapped, which for a hole is before finalize: on 6.12 a CPU fault does not wait for that.
  size: long,
  start: long,
  expiry: long,
}) {}

const allocationOf = (page: number): Allocation => zoneDeviceData<Allocation>(page) as Allocation;

function put(allocation: Allocation): void {
  if (atomicAddReturn(allocation, 'users', -1) === 0) kfree(allocation);
}

function movablePages(src: number[]): number {
  const pagesOf = (slot: number): number => (slot & MIGRATE_PFN_COMPOUND ? HPAGE_PAGES : 1);
  return src.reduce((total, slot) => total + (slot & MIGRATE_PFN_MIGRATE ? pagesOf(slot) : 0), 0);
}

export interface Placement {
  /** Milliseconds. */
  timeslice: number;
  /** Move the pages that can move, in place of all or none. */
  partial: boolean;
  huge: boolean;
  /** Fills in `dst`, as allocAndCopy does. */
  populate(device: Device, args: MigrateVma, allocate: Allocator): boolean;
}

/** Needs mmap_lock. Returns 0, -EBUSY if not all pages could be collected, or -ENOMEM. */
export function migrateToDevmem(device: Device, vma: Vma, start: number, end: number, placement: Placement): number {
  const allocation = kzalloc(Allocation);
  if (!allocation) return -ENOMEM;
  allocation.users = 1;
  const flags = MIGRATE_VMA_SELECT_SYSTEM | (placement.huge ? MIGRATE_VMA_SELECT_COMPOUND : 0);
  const args = migrateVma({ vma, start, end, flags, pgmapOwner: device });
  const allocate = (order: number): number => {
    const page = allocDevicePages(device, order);
    if (page === 0) return 0;
    atomicAddReturn(allocation, 'users', 1);
    setZoneDeviceData(page, allocation);
    return page;
  };

  let err = migrateVmaSetup(args);
  if (err === 0) {
    if (!placement.partial && movablePages(args.src) < pagesIn(start, end)) err = -EBUSY;
    else if (!placement.populate(device, args, allocate)) err = -ENOMEM;
    allocation.start = start;
    allocation.size = end - start;
    allocation.expiry = placement.timeslice > 0 ? jiffies() + placement.timeslice : 0;
    migrateVmaPages(args);
    migrateVmaFinalize(args);
  }
  put(allocation);
  return err;
}

/** Needs a reference from mmget. Brings back what the device has of the range, whatever its timeslice. */
export function evictRange(device: Device, mm: Mm, start: number, end: number): number {
  let err = 0;
  mmapReadLock(mm);
  for (let vma; start < end && (vma = findVmaIntersection(mm, start, end)); start = vma.end) {
    const args = toSystemArgs(device, vma, Math.max(start, vma.start), Math.min(end, vma.end));
    if (migrateWith(args, systemAllocator) === -ENOMEM) err = -ENOMEM;
  }
  mmapReadUnlock(mm);
  return err;
}

/** The driver callbacks that go with `migrateToDevmem`. */
export const devmemOps = {
  populate(_device: Device, { src, dst }: MigrateVma, allocate: Allocator): boolean {
    return allocAndCopy(src, dst, allocate);
  },

  migrateToRam({ device, vma, address, page }: DevicePageFault): number {
    const { start: origin, size, expiry } = allocationOf(page);
    // Success with nothing done: the CPU keeps faulting until the device has had its time.
    if (expiry > 0 && jiffies() < expiry) return 0;
    // After an mremap this is only a guess at where the rest is, but it always holds the faulting page.
    const start = origin + Math.floor((address - origin) / size) * size;
    const args = toSystemArgs(device, vma, Math.max(start, vma.start), Math.min(start + size, vma.end), page);
    return migrateWith(args, systemAllocator) === -ENOMEM ? VM_FAULT_SIGBUS : 0;
  },

  folioFree(page: number): void {
    put(allocationOf(page));
  },

  folioSplit(head: number): void {
    atomicAddReturn(allocationOf(head), 'users', HPAGE_PAGES - 1);
  },
};
