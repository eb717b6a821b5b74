import type { Costs } from './costs.js';
import type { LinuxVersion } from './linux.js';

/** What a machine is built with. Sizes are in pages and latencies in microseconds. */
export interface MachineSettings {
  gpus: number;
  memory: number;
  deviceMemory: number;
  swap: number;
  tlbUnits: number;
  tlbLatency: number;
  ioLatency: number;
  uffdLatency: number;
  lockdep: boolean;
  linux: LinuxVersion;
  /** Values for the options that the driver declares. */
  driverOptions: Record<string, string>;
  /** Controlled mode: only waits take time, so that the order of unrelated steps leaves no mark on the clock. */
  instantSteps?: boolean;
}

/** How one run of that machine is driven and watched. */
export interface Settings extends MachineSettings {
  controlled: boolean;
  /** Log every step with its source line. */
  tracing: boolean;
  /** Off only to measure what the checkers cost. */
  checks: boolean;
  holdTimes: boolean;
  /** Free mode: mean scheduling points between random delays, or 0 for none. */
  jitter: number;
  /** Free mode: how often a step that may fail does. */
  failureRate: number;
  /** Virtual mode: what steps take, if not the defaults. */
  costs?: Costs;
}

export const DEFAULT_SETTINGS: Readonly<Settings> = {
  gpus: 2,
  memory: 65536,
  deviceMemory: 16384,
  swap: 65536,
  tlbUnits: 2,
  tlbLatency: 0,
  ioLatency: 0,
  uffdLatency: 0,
  lockdep: true,
  linux: 'latest',
  driverOptions: {},
  instantSteps: false,
  controlled: false,
  tracing: false,
  checks: true,
  holdTimes: false,
  jitter: 0,
  failureRate: 0,
};

export const MAX_GPUS = 16;
export const MAX_TLB_UNITS = 4;
export const MAX_MEMORY = 262144;
export const MAX_DEVICE_MEMORY = 32768;
