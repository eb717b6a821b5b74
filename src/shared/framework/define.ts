// Defining a driver, and refusing one that is not whole.
import { settings } from '../actor/cpu.js';
import { asDriver, assertSynchronous } from '../actor/running-driver.js';
import { NOTIFIER_EVENTS, type NotifierEvent } from '../base/notifier-events.js';
import type { Device } from '../frames/pgmap.js';
import { siteIn } from '../log/site.js';
import { type Fields, toField, type Values } from '../memory/struct.js';
import type { Carries } from '../memory/visibility.js';
import type {
  AnyDriver,
  DefinedDriver,
  DriverInfo,
  DriverOps,
  Hints,
  JobOps,
  KnownParts,
  Mirror,
  NoFields,
  RemovalOps,
} from './driver.js';

const TABLES = ['fields', 'deviceFields', 'driverFields', 'processFields', 'options', 'ioctls'] as const;
const JOB_CALLBACKS = ['bind', 'unbind', 'submit'] as const;
const CALLBACKS = [
  'fault',
  'invalidate',
  'invalidateStart',
  'invalidateFinish',
  'moduleInit',
  'moduleExit',
  'probe',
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

export function runsJobs(driver: AnyDriver): boolean {
  return !driver.fault;
}

export function definitionSite(driver: AnyDriver): string {
  return siteIn(defined.get(driver)?.stack);
}

/** Every key that means something to the machine, or to a driver defined so far. */
export function partNames(): string[] {
  return [
    ...CALLBACKS,
    ...JOB_CALLBACKS,
    ...TABLES,
    'name',
    'summary',
    'ownNotifiers',
    'processContext',
    'pinnedEntries',
    'remove',
    ...[...defined.keys()].flatMap(Object.keys),
  ];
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

function validatePinning(declaration: unknown): void {
  const heeds = (declaration as AnyDriver['pinnedEntries'] | null)?.heeds;
  if (!Array.isArray(heeds) || !heeds.every((event: NotifierEvent) => NOTIFIER_EVENTS.includes(event)))
    throw new TypeError(`pinnedEntries must be { heeds: [...] }, with any of ${NOTIFIER_EVENTS.join(', ')}`);
}

function validatePart(key: string, value: unknown): void {
  const table = TABLES.find((name) => name === key);
  if (table) validateTable(table, value);
  else if (key === 'pinnedEntries') validatePinning(value);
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
  const missing = driver.fault ? [] : JOB_CALLBACKS.filter((name) => typeof driver[name] !== 'function');
  if (missing.length === JOB_CALLBACKS.length) return 'the fault callback (or bind, unbind and submit)';
  if (missing.length > 0) return `${missing.join(' and ')}; bind, unbind and submit go together`;
  if (!driver.invalidate && !driver.invalidateStart && !driver.ownNotifiers)
    return 'the invalidate callback (or invalidateStart, or ownNotifiers: true)';
  if (driver.invalidateStart && !driver.invalidateFinish) return 'invalidateFinish, which goes with invalidateStart';
  return driver.migrate && !driver.migrateToRam ? 'migrateToRam, which goes with migrate' : undefined;
}

function seal(driver: object): never {
  const lacking = whatIsLacking(driver as AnyDriver);
  if (lacking) throw new PartError(`the driver lacks ${lacking}`, Object.keys(driver));
  if (runsJobs(driver as AnyDriver) && (driver as AnyDriver).faultAtomic)
    throw new PartError('a device that runs jobs cannot fault; add faultAtomic: undefined', [], 'faultAtomic');
  defined.set(driver, new Error());
  return Object.freeze(driver) as never;
}

/** Any further function is a part that others call through `this`, and that a derived driver may override. */
export function defineDriver<F extends Fields = NoFields, D extends Fields = NoFields, Parts = unknown>(
  driver: Parts &
    DriverInfo<F, D> &
    NoInfer<
      DriverOps<Mirror<F, D>, Device & Values<D>> & Hints<JobOps<Mirror<F, D>> & RemovalOps<Device & Values<D>>>
    > &
    ThisType<DefinedDriver<F, D, Parts>>,
): DefinedDriver<F, D, Parts> {
  validateParts(driver);
  return seal({ ...driver });
}

type Overrides<Base, F extends Fields, D extends Fields> = Partial<Omit<Base, keyof KnownParts<F, D>>> &
  Partial<DriverOps<Mirror<F, D>, Device & Values<D>>> &
  Omit<Hints<JobOps<Mirror<F, D>> & RemovalOps<Device & Values<D>>>, keyof Base>;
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
