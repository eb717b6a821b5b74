// The shape of a driver: a frozen set of functions, with all its state in fields.
import type { NotifierEvent } from '../base/notifier-events.js';
import type { Job } from '../device/job.js';
import type { DevicePageFault } from '../fault/device-fault.js';
import type { Device } from '../frames/pgmap.js';
import type { Struct } from '../memory/layouts.js';
import type { Fields, Values } from '../memory/struct.js';
import type { Carries } from '../memory/visibility.js';
import type { MmuIntervalNotifierFinish, NotifierRange } from '../notifier/types.js';
import type { BaseMirror } from './mirror.js';

export type NoFields = Record<never, never>;

export type Mirror<F extends Fields = NoFields, D extends Fields = NoFields> = {
  readonly device: Device & Values<D>;
} & BaseMirror &
  Values<F>;

/** A device access that found no translation. It missed at `start`, and goes on to `end`. */
export interface DeviceFault {
  readonly start: number;
  readonly end: number;
  readonly write: boolean;
  /** The program asked for the lock-dropping fault, as it must for userfaultfd memory. */
  readonly unlockable: boolean;
}

/** A range of the process's memory that jobs will use. A mirror's buffers never overlap. */
export interface BufferRequest {
  readonly start: number;
  readonly end: number;
  readonly write: boolean;
  /** The program asked for the lock-dropping fault, as it must for userfaultfd memory. */
  readonly unlockable: boolean;
}

/** Calls return 0 or a negative errno unless said otherwise. No reference from mmget is held for them, but for `open`. */
export interface DriverOps<M, D> {
  /** Makes at least the first page accessible. If it has not, it is called again. */
  fault?(mirror: M, fault: DeviceFault): number;

  /** The callback of `mirror.notifier`. Returns false only to refuse a range that is not blockable. */
  invalidate?(mirror: M, range: NotifierRange, seq: number): boolean;
  /** Used in place of `invalidate`. Returning a finish object asks for the second pass. */
  invalidateStart?(mirror: M, range: NotifierRange, seq: number): boolean | MmuIntervalNotifierFinish;
  invalidateFinish?(mirror: M, range: NotifierRange, seq: number, finish: MmuIntervalNotifierFinish): void;

  moduleInit?(): number;
  /** After the last `remove`. Not called if `moduleInit` failed. */
  moduleExit?(): void;
  /** A driver that has this is also unbound and bound again while it runs, and gets device memory from memremapPages. */
  probe?(device: D): number;

  open?(mirror: M): number;
  /** The queues are stopped and the page table is empty. `mirror.notifier` is removed afterwards, if it still is there. */
  close?(mirror: M): void;

  /** Appends a range-fault result for each page, asking for no faults. */
  snapshot?(mirror: M, start: number, end: number, results: number[]): number;
  migrate?(mirror: M, start: number, end: number, huge: boolean): number;
  /** Returns how many pages moved. */
  migrateBack?(mirror: M, start: number, end: number): number;
  evict?(device: D): void;
  /** Returns 0, VM_FAULT_SIGBUS or VM_FAULT_OOM. */
  migrateToRam?(fault: DevicePageFault<D>): number;
  /** A device folio lost its last reference. Must not sleep. */
  folioFree?(page: number): void;
  /** A huge device folio became 512. Must not sleep. */
  folioSplit?(head: number): void;
  exclusive?(mirror: M, start: number, end: number): number;
  /** Lets the device do atomics on the page, by exclusive access or by moving it to the device. */
  faultAtomic?(mirror: M, address: number): number;

  /** Further entry points. The workload calls each on random ranges, and accepts any result. */
  ioctls?: Record<string, (mirror: M, start: number, end: number) => number>;
}

/** In place of `fault`, for a device that cannot. In a driver that has `fault`, these names are free for its own parts. */
export interface JobOps<M> {
  /** Returns the driver's own struct for the buffer, or a negative errno. */
  bind(mirror: M, request: BufferRequest): Struct | number;
  /** No `submit` that lists the buffer is in progress, but its jobs may still be running. */
  unbind(mirror: M, buffer: Struct): void;
  /** `buffers` cover the job's pages. After 0 the driver must push the job, now or later, or signal its fence itself. */
  submit(mirror: M, job: Job, buffers: Struct[]): number;
}

/** What only the bridge to a C driver has. */
export interface ForeignParts<M> {
  /** In place of the hardware and `fault`: software loads `values`, or stores them. */
  $access(mirror: M, access: DeviceFault, values: number[]): number;
  /** In place of `snapshot`: appends each page's state, as a result has it. */
  $snapshot(mirror: M, start: number, end: number, states: string[]): number;
  /** The last of a run, when all the driver's work has ended. */
  $unload(): void;
  /** No child uses its parent's mirror, though the driver has `processContext`. */
  $isPrivate: boolean;
}

/** In a driver that has no `probe`, this name is free for a part of its own. */
export interface RemovalOps<D> {
  /** No `fault` is running or will come. Mirrors may still be open, and their other callbacks go on, even afterwards. */
  remove(device: D): void;
}

/** Gives the parameters of these callbacks their types, and yet admits any other part of the same name. */
export type Hints<Ops> = { [Name in keyof Ops]?: Ops[Name] | object | string | number | boolean };

export interface DriverInfo<F extends Fields, D extends Fields> {
  name: string;
  summary?: string;
  /** Added to each mirror, zeroed. */
  fields?: F;
  /** Added to each device, zeroed. */
  deviceFields?: D;
  /** One zeroed struct for the whole driver: `driverState()`. */
  driverFields?: Fields;
  /** One zeroed struct for each process: `processState(mirror)`. */
  processFields?: Fields;
  /** Its callbacks for system calls run with the caller's address space held, may use `current()`, and are also called by children. */
  processContext?: boolean;
  /** It pins what it maps, and follows only these events. Any other may leave a pinned entry in place. */
  pinnedEntries?: { readonly heeds: readonly NotifierEvent[] };
  /** The driver subscribes for itself, so `mirror.notifier` is left unused. */
  ownNotifiers?: boolean;
  /** For each option its allowed values, the default first. */
  options?: Record<string, readonly string[]>;
}

export type KnownParts<F extends Fields = NoFields, D extends Fields = NoFields> = DriverInfo<F, D> &
  DriverOps<Mirror<F, D>, Device & Values<D>>;
/** One for a device that can fault. */
export type Driver<F extends Fields = NoFields, D extends Fields = NoFields> = KnownParts<F, D> &
  Required<Pick<KnownParts<F, D>, 'fault'>>;
export type AnyDriver = Omit<KnownParts, 'fields' | 'deviceFields'> &
  Partial<JobOps<Mirror> & RemovalOps<Device> & ForeignParts<Mirror>> & { fields?: Fields; deviceFields?: Fields };

/** The mirror type of a driver. */
export type MirrorOf<T> = T extends Carries<[infer F extends Fields, infer D extends Fields]> ? Mirror<F, D> : never;

export type DefinedDriver<F extends Fields, D extends Fields, Parts> = Readonly<
  Omit<Parts, keyof DriverInfo<Fields, Fields> | 'ioctls'>
> &
  Readonly<KnownParts<F, D>> &
  Carries<[F, D]>;
