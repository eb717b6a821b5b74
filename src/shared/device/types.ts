// The hardware's state. A device's hardware lock guards all of it, and makes each access indivisible.
import { staticWords } from '../arena/arena.js';
import { label } from '../arena/labels.js';
import { MAX_GPUS, MAX_TLB_UNITS } from '../base/settings.js';
import { Device } from '../frames/pgmap.js';
import type { Struct } from '../memory/layouts.js';
import { bool, coreStruct, extendStruct, int, named, ref, words } from '../memory/struct.js';
import type { Mm } from '../mm/types.js';
import { Spinlock } from '../sync/spinlock.js';

export const QUEUES = label("the device's queues");
export const ATOMIC_MONITORS = 64;

export const enum Presence {
  /** No driver is bound: the instance is new, or its probe failed. */
  unbound,
  bound,
  /** `remove` is running. The hardware works, but raises no more faults. */
  leaving,
  gone,
}

/** One binding of the driver to a device. Open files keep it after its removal, and the next probe gets another. */
export class Hardware extends extendStruct(Device, 'device', {
  /** Counts writes and new mappings, by page. An atomic whose count has moved starts again. */
  monitors: words(ATOMIC_MONITORS),
  $presence: int,
  /** One while it is the device's present instance, and one for each context and each actor that works on it. */
  $users: int,
  /** Calls of the driver that the hardware has caused, and that have not returned. */
  $handlers: int,
  $hasMemory: bool,
  $contexts: ref<Struct>(),
  $firstCopy: ref<Struct>(),
  $lastCopy: ref<Struct>(),
  $hasCopier: bool,
  $copyTimeline: int,
  $copies: int,
}) {}

const LINE_WORDS = 16;
const hardwareLocks = staticWords(MAX_GPUS * LINE_WORDS);

export function hardwareLock(id: number): number {
  return hardwareLocks + id * LINE_WORDS;
}

/** An entry of a device's page table or TLB:  frame number << 8 | flags. */
export const enum Dpte {
  valid = 1,
  write = 2,
  atomic = 4,
  dirty = 8,
  /** It goes through the IOMMU. */
  dma = 16,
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
/** The slots, and then a bit for each that is not 0. */
const DIRECTORY_WORDS = DIRECTORY_SLOTS + DIRECTORY_SLOTS / 32;

/** One level of a device page table. */
export class Directory extends coreStruct('device_directory', {
  /** Its entries, its children and the iterators inside it. At zero it is unlinked. */
  uses: int,
  parent: ref<Directory>(),
  /** The word that points to it. */
  link: int,
  lock: named('device_directory_lock', Spinlock),
  slots: words(DIRECTORY_WORDS),
}) {}

/** One address space on one device. */
export class Context extends coreStruct('device_context', {
  mm: ref<Mm>(),
  device: ref<Hardware>(),
  /** The device's lock. */
  hardware: int,
  /** Of the same mm on this device, and of any mm on this instance of it. */
  next: ref<Context>(),
  sibling: ref<Context>(),
  /** While above zero the device makes no access, so stale translations do no harm. */
  stops: int,
  /** How many of those are the driver's. A close is one more, and so is having no job, for a device that cannot fault. */
  driverStops: int,
  /** Counts the driver's stops, for a walk that one overtakes. */
  stopCount: int,
  /** The jobs that have been pushed and have not ended, the running one first. */
  firstJob: ref<Struct>(),
  lastJob: ref<Struct>(),
  /** An actor is running them. */
  hasEngine: bool,
  /** The running job must end, without waiting for the queues to start. */
  aborting: bool,
  /** The error that every job gets from now on, or 0. */
  closed: int,
  /** The timeline of the jobs' fences, which is 0 for a device that faults, and its last number. */
  timeline: int,
  lastSeqno: int,
  restarted: words(1),
  cachedLines: int,
  lastFence: int,
  tlb: words(MAX_TLB_UNITS * TLB_LINES * TlbLine.WORDS),
  root: words(DIRECTORY_WORDS),
}) {}

export function hardwareOf(context: Context): number {
  return context.hardware;
}

export function monitorOf(context: Context, address: number): number {
  return (context.device as Hardware).monitors + ((address / 4096) & (ATOMIC_MONITORS - 1));
}
