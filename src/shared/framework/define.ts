// Defining drivers. A driver is a frozen set of functions; all its state is in `fields` and `deviceFields`.
import { settings } from '../actor/cpu.js';
import { asDriver, assertSynchronous } from '../actor/running-driver.js';
import type { DevicePageFault } from '../fault/device-fault.js';
import type { Device } from '../frames/pgmap.js';
import { siteIn } from '../log/site.js';
import { type Fields, toField, type Values } from '../memory/struct.js';
import type { Carries } from '../memory/visibility.js';
import type { MmuIntervalNotifierFinish, NotifierRange } from '../notifier/types.js';
import type { BaseMirror } from './mirror.js';

type NoFields = Record<never, never>;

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

/** Calls return 0 or a negative errno unless said otherwise. No reference from mmget is held for them, but for `open`. */
export interface DriverOps<M, D> {
  /** Makes at least the first page accessible. If it has not, it is called again. */
  fault(mirror: M, fault: DeviceFault): number;

  /** The callback of `mirror.notifier`. Returns false only to refuse a range that is not blockable. */
  invalidate?(mirror: M, range: NotifierRange, seq: number): boolean;
  /** Used in place of `invalidate`. Returning a finish object asks for the second pass. */
  invalidateStart?(mirror: M, range: NotifierRange, seq: number): boolean | MmuIntervalNotifierFinish;
  invalidateFinish?(mirror: M, range: NotifierRange, seq: number, finish: MmuIntervalNotifierFinish): void;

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

export interface DriverInfo<F extends Fields, D extends Fields> {
  name: string;
  summary?: string;
  /** Added to each mirror, zeroed. */
  fields?: F;
  /** Added to each device, zeroed. */
  deviceFields?: D;
  /** The driver subscribes for itself, so `mirror.notifier` is left unused. */
  ownNotifiers?: boolean;
  /** For each option its allowed values, the default first. */
  options?: Record<string, readonly string[]>;
}

export type Driver<F extends Fields = NoFields, D extends Fields = NoFields> = DriverInfo<F, D> &
  DriverOps<Mirror<F, D>, Device & Values<D>>;
export type AnyDriver = Omit<Driver, 'fields' | 'deviceFields'> & { fields?: Fields; deviceFields?: Fields };

/** The mirror type of a driver. */
export type MirrorOf<T> = T extends Carries<[infer F extends Fields, infer D extends Fields]> ? Mirror<F, D> : never;

export type DefinedDriver<F extends Fields, D extends Fields, Parts> = Readonly<
  Omit<Parts, keyof DriverInfo<Fields, Fields> | 'ioctls'>
> &
  Readonly<Driver<F, D>> &
  Carries<[F, D]>;

const TABLES = ['fields', 'deviceFields', 'options', 'ioctls'] as const;
const CALLBACKS = [
  'fault',
  'invalidate',
  'invalidateStart',
  'invalidateFinish',
  'open',
  'close',
  'snapshot',
  'migrate',
  'migrateBack',
  'evict',
  'migrateToRam',
  'folioFree',
  'folioSplit',
  'exclusive',
  'faultAtomic',
];
/** Each driver, with an error made where it was defined. Its stack is read only to refuse that driver. */
const defined = new Map<object, Error>();

/** What is wrong with a definition that has the keys `given`; `part` is the one at fault, if it is there. */
export class PartError extends TypeError {
  constructor(
    message: string,
    readonly given: string[],
    readonly part?: string,
  ) {
    super(message);
  }
}

export function isDriver(value: unknown): value is AnyDriver {
  return defined.has(value as object);
}

export function definitionSite(driver: AnyDriver): string {
  return siteIn(defined.get(driver)?.stack);
}

/** Every key that means something to the machine, or to a driver defined so far. */
export function partNames(): string[] {
  return [...CALLBACKS, ...TABLES, 'name', 'summary', 'ownNotifiers', ...[...defined.keys()].flatMap(Object.keys)];
}

function validateTable(key: (typeof TABLES)[number], table: unknown): void {
  if (typeof table !== 'object' || table === null || Array.isArray(table))
    throw new TypeError(`${key} must be an object with an entry for each name`);
  for (const [name, entry] of Object.entries(table) as [string, unknown][]) {
    if (key === 'ioctls') {
      assertSynchronous(`ioctl ${name}`, entry);
      if (!/^[a-z][\w-]*$/i.test(name)) throw new TypeError(`an ioctl's name is one word, not ${JSON.stringify(name)}`);
    } else if (key !== 'options') toField(name, entry);
    else if (!Array.isArray(entry) || entry.length === 0 || entry.some((value) => typeof value !== 'string'))
      throw new TypeError(`option ${name} must list its values as strings, the default first`);
  }
}

function validatePart(key: string, value: unknown): void {
  const table = TABLES.find((name) => name === key);
  if (table) validateTable(table, value);
  else if (typeof value === 'function' || CALLBACKS.includes(key)) assertSynchronous(key, value);
  else if (typeof value === 'object' && value !== null && (!Object.isFrozen(value) || Symbol.toStringTag in value)) {
    throw new TypeError(
      `${key} is an object outside shared memory, so each thread would have its own. Put state in fields, and freeze a constant`,
    );
  }
}

function validateParts(parts: object): void {
  if (typeof parts !== 'object' || parts === null) throw new TypeError('a driver is defined by an object');
  for (const [key, value] of Object.entries(parts)) {
    try {
      if (value !== undefined) validatePart(key, value);
    } catch (cause) {
      throw new PartError((cause as Error).message, Object.keys(parts), key);
    }
  }
}

function whatIsLacking(driver: AnyDriver): string | undefined {
  if (typeof driver.name !== 'string' || driver.name === '') return 'a name';
  if (!driver.fault) return 'the fault callback';
  if (!driver.invalidate && !driver.invalidateStart && !driver.ownNotifiers)
    return 'the invalidate callback (or invalidateStart, or ownNotifiers: true)';
  if (driver.invalidateStart && !driver.invalidateFinish) return 'invalidateFinish, which goes with invalidateStart';
  return driver.migrate && !driver.migrateToRam ? 'migrateToRam, which goes with migrate' : undefined;
}

function seal(driver: object): never {
  const lacking = whatIsLacking(driver as AnyDriver);
  if (lacking) throw new PartError(`the driver lacks ${lacking}`, Object.keys(driver));
  defined.set(driver, new Error());
  return Object.freeze(driver) as never;
}

/** Any further function is a part that others call through `this`, and that a derived driver may override. */
export function defineDriver<F extends Fields = NoFields, D extends Fields = NoFields, Parts = unknown>(
  driver: Parts & Driver<F, D> & ThisType<DefinedDriver<F, D, Parts>>,
): DefinedDriver<F, D, Parts> {
  validateParts(driver);
  return seal({ ...driver });
}

type Overrides<Base, F extends Fields, D extends Fields> = Partial<Omit<Base, keyof Driver<F, D>>> &
  Partial<DriverOps<Mirror<F, D>, Device & Values<D>>>;
type FieldsOf<T, N extends 0 | 1> = T extends Carries<infer Types extends [Fields, Fields]> ? Types[N] : never;
type Derived<Base, F extends Fields, D extends Fields, Parts> = DefinedDriver<
  FieldsOf<Base, 0> & F,
  FieldsOf<Base, 1> & D,
  Omit<Base, keyof Parts> & Parts
>;

/**
 * A driver like `base` but for the given parts; `undefined` takes one away. Fields, options and ioctls add to the base's.
 * An override reaches the original as `base.part.call(this, ...)`.
 */
export function deriveDriver<
  Base extends { name: string },
  F extends Fields = NoFields,
  D extends Fields = NoFields,
  Parts = unknown,
>(
  base: Base,
  overrides: Parts &
    DriverInfo<F, D> &
    Overrides<Base, FieldsOf<Base, 0> & F, FieldsOf<Base, 1> & D> &
    ThisType<Derived<Base, F, D, Parts>>,
): Derived<Base, F, D, Parts> {
  if (!isDriver(base)) throw new TypeError('deriveDriver needs a driver to start from');
  validateParts(overrides);
  const changes = overrides as Partial<AnyDriver>;
  if (changes.invalidate && base.invalidateStart && !('invalidateStart' in changes)) {
    const advice = 'override that, or add invalidateStart: undefined';
    throw new PartError(
      `invalidate would never be called, as ${base.name} has invalidateStart; ${advice}`,
      [],
      'invalidate',
    );
  }
  const tables = TABLES.map((key) => [key, { ...base[key], ...changes[key] }]);
  return seal({ ...base, summary: undefined, ...changes, ...(Object.fromEntries(tables) as object) });
}

/** The value of one of the running driver's options. */
export function driverOption(name: string): string {
  const values = asDriver<AnyDriver>().options?.[name];
  if (!values) throw new TypeError(`the driver declares no option ${name}`);
  return settings.driverOptions[name] ?? values[0];
}
