// Options that the commands and the library functions share, and their checks.
import parseDuration from 'parse-duration';
import { KERNELS, type LinuxVersion } from '../../shared/base/linux.js';
import {
  DEFAULT_SETTINGS,
  type MachineSettings,
  MAX_DEVICE_MEMORY,
  MAX_GPUS,
  MAX_MEMORY,
  MAX_TLB_UNITS,
} from '../../shared/base/settings.js';
import { STRATEGY_NAMES, type StrategyName } from '../../shared/base/strategy-names.js';
import { InputError } from '../io/errors.js';
import { checkInteger, LIMITS } from '../io/limits.js';
import { quote, suggest } from '../io/suggest.js';
import type { COptions } from './c-options.js';
import { EXHAUSTIVE } from './exhaustive.js';

export interface MachineOptions {
  gpus?: number;
  /** Sizes in pages. */
  memory?: number;
  deviceMemory?: number;
  swap?: number;
  tlbUnits?: number;
  /** Latencies in microseconds. */
  tlbLatency?: number;
  ioLatency?: number;
  uffdLatency?: number;
  lockdep?: boolean;
  /** The kernel to follow where versions differ: "6.12" or "latest". By default a C driver's headers say; else "latest". */
  linux?: string;
  /** Values for the options that the driver declares. */
  driverOptions?: Record<string, string>;
}

export interface CommonOptions extends MachineOptions, COptions {
  /** A built-in name, `bug:NAME`, `c:NAME`, or the path of a .ts, .js or .c file. The default is dmirror. */
  driver?: string;
  seed?: number;
  /** Ends the work early; the result covers what was done. */
  signal?: AbortSignal;
}

const RANGES = {
  gpus: [1, MAX_GPUS],
  memory: [LIMITS.minMemory, MAX_MEMORY],
  deviceMemory: [0, MAX_DEVICE_MEMORY],
  swap: [0, MAX_MEMORY],
  tlbUnits: [1, MAX_TLB_UNITS],
  tlbLatency: [0, LIMITS.latency],
  ioLatency: [0, LIMITS.latency],
  uffdLatency: [0, LIMITS.latency],
} as const;

/** In virtual time any latency is a chance for others to run, so the sizes hardly matter. */
export const CONTROLLED_LATENCIES = { tlbLatency: 10, ioLatency: 20, uffdLatency: 0 };

const flagOf = (key: string): string => `--${key.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`;

export function linuxOf(name: string = DEFAULT_SETTINGS.linux): LinuxVersion {
  const version = String(name).trim().toLowerCase();
  if (Object.hasOwn(KERNELS, version)) return version as LinuxVersion;
  throw new InputError(`--linux cannot be ${quote(String(name))}; use one of: ${Object.keys(KERNELS).join(', ')}`);
}

/** Only the settings that were given. */
export function givenSettings(options: MachineOptions): Partial<MachineSettings> {
  const given: Partial<MachineSettings> = {};
  for (const [key, [least, most]] of Object.entries(RANGES) as [keyof typeof RANGES, readonly number[]][]) {
    if (options[key] !== undefined) given[key] = checkInteger(flagOf(key), options[key], least, most);
  }
  if (options.lockdep !== undefined) given.lockdep = options.lockdep;
  if (options.linux !== undefined) given.linux = linuxOf(options.linux);
  if (options.driverOptions !== undefined) given.driverOptions = options.driverOptions;
  return given;
}

/** In the order in which files have them. */
const MACHINE_KEYS = [
  ...(Object.keys(RANGES) as (keyof typeof RANGES)[]),
  'lockdep',
  'linux',
  'driverOptions',
] as const;

export function machineSettings(options: MachineOptions, defaults: Partial<MachineSettings> = {}): MachineSettings {
  const all = { ...DEFAULT_SETTINGS, ...defaults, ...givenSettings(options) };
  return Object.fromEntries(MACHINE_KEYS.map((key) => [key, all[key]])) as Pick<
    typeof all,
    (typeof MACHINE_KEYS)[number]
  >;
}

export function checkDriverOptions(
  given: Record<string, string> = {},
  declared: Record<string, readonly string[]>,
): void {
  for (const [name, value] of Object.entries(given)) {
    if (!Object.hasOwn(declared, name)) {
      const names = Object.keys(declared);
      throw new InputError(
        `the driver has no option ${quote(name)}${names.length > 0 ? `; ${suggest(name, names)}` : ''}`,
      );
    }
    if (!declared[name].includes(value))
      throw new InputError(`${name} cannot be ${quote(value)}; ${suggest(value, declared[name])}`);
  }
}

export function seedOf(seed: number | undefined): number {
  return seed === undefined ? Math.floor(Math.random() * 1_000_000) : checkInteger('--seed', seed, 0, 2 ** 32 - 1);
}

export function strategyOf(name: string = 'portfolio'): StrategyName {
  const strategy = STRATEGY_NAMES.find((candidate) => candidate === name.toLowerCase());
  if (strategy) return strategy;
  throw new InputError(
    `there is no strategy ${quote(name)}; use one of: ${[...STRATEGY_NAMES, EXHAUSTIVE].join(', ')}`,
  );
}

const DURATION_TERM = /((?:\d+(?:\.\d*)?|\.\d+)(?:e\d+)?)\s*([a-z]+)\s*/giy;

/** NaN unless every character is understood: parse-duration by itself passes over what it does not know. */
function sumOfTerms(text: string): number {
  const terms = [...text.matchAll(DURATION_TERM)];
  if (terms.map(([term]) => term).join('') !== text) return NaN;
  return terms.reduce((sum, [, amount, unit]) => sum + Number(amount) * (parseDuration(`1${unit}`) ?? NaN), 0);
}

/** Milliseconds, from text such as "90s" or "1h30m". A bare number is seconds. */
export function durationOf(duration: string | number): number {
  const text = String(duration).trim();
  const milliseconds = /^[\d.]+$/.test(text) ? Number(text) * 1000 : sumOfTerms(text);
  if (milliseconds > 0 && milliseconds <= LIMITS.days * 86_400_000) return milliseconds;
  throw new InputError(
    `--duration must be a time such as 500ms, 10s, 5m or 8h, above zero and at most ${LIMITS.days} days, not ${quote(text)}`,
  );
}
