// The hardware's state. A device's `hardware` lock guards all of it, and makes each access indivisible.
import { MAX_TLB_UNITS } from '../base/settings.js';
import { Device } from '../frames/pgmap.js';
import { coreStruct, extendStruct, int, named, ref, words } from '../memory/struct.js';
import type { Mm } from '../mm/types.js';
import { Spinlock } from '../sync/spinlock.js';

export const ATOMIC_MONITORS = 64;

export class Hardware extends extendStruct(Device, 'device', {
  hardware: words(1),
  /** Counts writes and new mappings, by page. An atomic whose count has moved starts again. */
  monitors: words(ATOMIC_MONITORS),
}) {}

/** An entry of a device's page table or TLB:  frame number << 8 | flags. */
export const enum Dpte {
  valid = 1,
  write = 2,
  atomic = 4,
  dirty = 8,
  PAGE_SHIFT = 8,
}

export const enum TlbLine {
  address,
  entry = 2,
  /** The fence that will remove it, or 0. */
  doomedBy,
  WORDS,
}

export const TLB_LINES = 16;
export const DIRECTORY_SLOTS = 512;

/** One level of a device page table. */
export class Directory extends coreStruct('device_directory', {
  /** Its entries, its children and the iterators inside it. At zero it is unlinked. */
  uses: int,
  parent: ref<Directory>(),
  /** The word that points to it. */
  link: int,
  lock: named('device_directory_lock', Spinlock),
  slots: words(DIRECTORY_SLOTS),
}) {}

/** One address space on one device. */
export class Context extends coreStruct('device_context', {
  mm: ref<Mm>(),
  device: ref<Hardware>(),
  next: ref<Context>(),
  /** While above zero the device makes no access, so stale translations do no harm. */
  stops: int,
  restarted: words(1),
  cachedLines: int,
  lastFence: int,
  tlb: words(MAX_TLB_UNITS * TLB_LINES * TlbLine.WORDS),
  root: words(DIRECTORY_SLOTS),
}) {}

export function hardwareOf(context: Context): number {
  return (context.device as Hardware).hardware;
}

export function monitorOf(context: Context, address: number): number {
  return (context.device as Hardware).monitors + ((address / 4096) & (ATOMIC_MONITORS - 1));
}
