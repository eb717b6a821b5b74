// Moving memory to a device and back.
import {
  alignDown,
  allocDevicePages,
  allocPages,
  clearPages,
  copyPages,
  type Device,
  type DevicePageFault,
  EINVAL,
  ENOMEM,
  folioLock,
  GFP_KERNEL,
  HPAGE_ORDER,
  HPAGE_PAGES,
  HPAGE_SIZE,
  MIGRATE_PFN_COMPOUND,
  MIGRATE_PFN_MIGRATE,
  MIGRATE_PFN_VALID,
  MIGRATE_VMA_SELECT_COMPOUND,
  MIGRATE_VMA_SELECT_DEVICE_PRIVATE,
  MIGRATE_VMA_SELECT_SYSTEM,
  migrateDeviceFinalize,
  migrateDevicePages,
  migrateDeviceRange,
  migratePfn,
  migratePfnToPage,
  type MigrateVma,
  migrateVma,
  migrateVmaFinalize,
  migrateVmaPages,
  migrateVmaSetup,
  type Mm,
  mmapReadLock,
  mmapReadUnlock,
  PAGE_SIZE,
  type Vma,
  vmaLookup,
  VM_READ,
} from '../../shared/api.js';
import { CHUNK_SIZE, withMm } from './fault-loop.js';

/** Returns a locked folio of that order, or 0. */
export type Allocator = (order: number) => number;

export function deviceAllocator(device: Device): Allocator {
  return (order) => allocDevicePages(device, order);
}

export function systemAllocator(order: number): number {
  const page = allocPages(order, GFP_KERNEL);
  if (page !== 0) folioLock(page);
  return page;
}

/** Gives a destination its contents. `from` is 0 for a hole. */
export type Filler = (to: number, from: number, count: number) => void;

function fillByCpu(to: number, from: number, count: number): void {
  if (from === 0) clearPages(to, count);
  else copyPages(to, from, count);
}

/** Gives each page that can move a destination with its contents. Returns false if an allocation left one behind. */
export function allocAndCopy(
  src: number[],
  dst: number[],
  allocate: Allocator,
  maySplit: boolean = true,
  filler: Filler = fillByCpu,
): boolean {
  let complete = true;
  const fill = (to: number, from: number, count: number): number => {
    filler(to, from, count);
    return migratePfn(to);
  };
  src.forEach((slot, i) => {
    if (!(slot & MIGRATE_PFN_MIGRATE)) return;
    const from = migratePfnToPage(slot);
    const huge = (slot & MIGRATE_PFN_COMPOUND) !== 0;
    const whole = huge ? allocate(HPAGE_ORDER) : 0;
    if (whole !== 0) dst[i] = fill(whole, from, HPAGE_PAGES) | MIGRATE_PFN_COMPOUND;
    // With no huge page to go to, the core splits the source when it finds small destinations.
    const pieces = !huge ? 1 : whole === 0 && maySplit ? HPAGE_PAGES : 0;
    for (let piece = 0; piece < pieces; piece++) {
      const to = allocate(0);
      if (to !== 0) dst[i + piece] = fill(to, from && from + piece, 1);
      complete &&= to !== 0;
      if (to === 0 && piece === 0) break;
    }
  });
  return complete;
}

/** All three steps. Returns how many folios moved, or -ENOMEM if some stayed for lack of memory. */
export function migrateWith(args: MigrateVma, allocate: Allocator): number {
  const err = migrateVmaSetup(args);
  if (err < 0 || args.cpages === 0) return err;
  // Holes are collected whatever is selected, but only on the way to the device are they worth filling.
  if (!(args.flags & MIGRATE_VMA_SELECT_SYSTEM))
    args.src = args.src.map((slot) => (slot & MIGRATE_PFN_VALID ? slot : 0));
  const complete = allocAndCopy(args.src, args.dst, allocate);
  migrateVmaPages(args);
  const moved = args.src.filter((slot) => slot & MIGRATE_PFN_VALID && slot & MIGRATE_PFN_MIGRATE).length;
  migrateVmaFinalize(args);
  return complete ? moved : -ENOMEM;
}

/** Goes through the range under mmap_lock, a VMA and a chunk at a time, and sums what `body` returns. */
export function forEachMigrationChunk(
  mm: Mm,
  start: number,
  end: number,
  huge: boolean,
  body: (vma: Vma, start: number, end: number) => number,
): number {
  return withMm(mm, -EINVAL, () => {
    let total = 0;
    mmapReadLock(mm);
    for (let address = start; address < end && total >= 0;) {
      const vma = vmaLookup(mm, address);
      const limit = huge ? alignDown(address, HPAGE_SIZE) + HPAGE_SIZE : address + CHUNK_SIZE;
      const next = Math.min(end, limit, vma?.end ?? end);
      const result = vma && vma.flags & VM_READ ? body(vma, address, next) : -EINVAL;
      total = result < 0 ? result : total + result;
      address = next;
    }
    mmapReadUnlock(mm);
    return total;
  });
}

export function toSystemArgs(device: Device, vma: Vma, start: number, end: number, faultPage: number = 0): MigrateVma {
  const flags = MIGRATE_VMA_SELECT_DEVICE_PRIVATE | MIGRATE_VMA_SELECT_COMPOUND;
  return migrateVma({ vma, start, end, flags, pgmapOwner: device, faultPage });
}

/** The page of a CPU fault, or its whole huge page. */
export function faultArgs({ device, vma, address, page, huge }: DevicePageFault): MigrateVma {
  const size = huge ? HPAGE_SIZE : PAGE_SIZE;
  const start = alignDown(address, size);
  return toSystemArgs(device, vma, start, start + size, page);
}

/** By frame, whoever maps them. A page for which there is no system memory stays. */
export function evictPages(device: Device, only?: (page: number) => boolean): void {
  const src = migrateDeviceRange(device, only);
  const dst = src.map(() => 0);
  allocAndCopy(src, dst, systemAllocator, false);
  migrateDevicePages(src, dst);
  migrateDeviceFinalize(src, dst);
}
