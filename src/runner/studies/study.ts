// How a study says what to run and what to show.
import type { Settings } from '../../shared/base/settings.js';
import type * as Locks from '../../workers/trials/locks.js';
import type * as Protocols from '../../workers/trials/protocols.js';
import type { TrialScenario } from '../../workers/trials/trial.js';
import type { Metric } from './result.js';
import type { Tally } from './tally.js';

export const DEFAULT_REPEATS = 5;
export const DEFAULT_SECONDS = 10;
/** For virtual time, where the same command should give the same figures. */
export const VIRTUAL_SEED = 1;
/** Microseconds. A trial may wait hundreds of times, so with more a study would take many minutes. */
export const MOST_LATENCY = 10_000;

export const LATENCIES = {
  tlbLatency: { flag: '--tlb-latency', of: 'a TLB invalidation' },
  ioLatency: { flag: '--io-latency', of: 'reading a page of a file' },
};
export type Latency = keyof typeof LATENCIES;
export type Latencies = Record<Latency, number>;

export interface Contender {
  series: string;
  driver: string;
  driverOptions?: Record<string, string>;
  /** Why virtual time cannot measure it. */
  realOnly?: string;
}

type Trials = typeof Protocols & typeof Locks;

/** A workload of src/studies, with its parameters. */
type TrialCall = {
  [Name in keyof Trials]: { trial: Name; params: Trials[Name] extends TrialScenario<infer Params> ? Params : never };
}[keyof Trials];

/** One row to measure. `threads` are those that work. */
export type Case = Contender & TrialCall & { x: number; threads: number; settings?: Partial<Settings> };

export interface Measure extends Metric {
  /** NaN where it does not apply. `first` is the first series at the same x, in the same repeat. */
  of(tally: Tally, x: number, first: Tally | undefined): number;
}

export interface Experiment {
  name: string;
  title: string;
  variable: string;
  /** Virtual time: the milliseconds that a row runs in each repeat, at the default duration. */
  simulated: number;
  cases: Case[];
  measures: Measure[];
  /** Rows that follow from the settings. */
  references?: { series: string; x: number; values: Record<string, number> }[];
}

export interface Study {
  name: string;
  question: string;
  /** The module in src/studies that has its workloads. */
  workloads: 'protocols' | 'locks';
  /** The latencies that matter to it, with their defaults in microseconds. All others are zero. */
  latencies: Partial<Latencies>;
  /** `yours` holds the user's driver, or nothing. In virtual time a study may ask for many more threads. */
  plan(latencies: Latencies, yours: Contender[], virtual: boolean): Experiment[];
}

/** Each contender at each step. */
export function grid<C extends Contender>(
  contenders: C[],
  steps: number[],
  make: (x: number, contender: C) => TrialCall & Pick<Case, 'threads' | 'settings'>,
): Case[] {
  return contenders.flatMap((contender) => steps.map((x) => ({ ...contender, x, ...make(x, contender) })));
}

/** A percentile of some times, as a column. */
export function percentile(times: string, percent: 50 | 99 | 100, label: string, chart?: Metric['chart']): Measure {
  const [suffix, name] = percent === 100 ? ['Max', 'max'] : [`P${percent}`, `p${percent}`];
  return { key: times + suffix, label: `${label} ${name}`, unit: 'µs', chart, of: (t) => t.percentile(times, percent) };
}
