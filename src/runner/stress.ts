import type { Finding } from '../shared/check/finding.js';
import type { LockStatistics } from '../shared/check/lock-stats.js';
import { DEFAULT_SETTINGS } from '../shared/config.js';
import { type Feature, FEATURES } from '../workers/workload/features.js';
import { InputError } from './errors.js';
import { type Lab, withLab } from './lab.js';
import { checkInteger, LIMITS } from './limits.js';
import {
  type CommonOptions,
  CONTROLLED_LATENCIES,
  durationOf,
  givenSettings,
  machineSettings,
  seedOf,
} from './options.js';
import { assertWritable, saveCatch } from './replay/save.js';
import { Meter, type Report, type Stats, watching } from './report.js';
import { hangFinding } from './run.js';
import { readableFinding } from './sites.js';
import { quote, suggest } from './suggest.js';

export interface StressOptions extends CommonOptions {
  /** Such as "30s"; a number is seconds. The default is 10 s. */
  duration?: string | number;
  cpus?: number;
  /** These in every round, or "all". By default each round draws its own. */
  features?: string[];
  /** Also measure how long locks are held, which costs two clock readings for each. */
  lockStats?: boolean;
  /** The folder for a replay file. */
  out?: string;
  onProgress?: (stats: Stats) => void;
}

export interface StressReport extends Report {
  rounds: number;
  /** Most contended first. */
  locks: LockStatistics[];
}

const DEFAULT_CPUS = 2;
const FOLLOW_UP_MS = 3000;

function featuresOf(names: string[] | undefined): Feature[] | undefined {
  if (names?.includes('all')) return [...FEATURES];
  const unknown = names?.find((name) => name !== 'none' && !(FEATURES as readonly string[]).includes(name));
  if (unknown !== undefined)
    throw new InputError(`there is no feature ${quote(unknown)}; ${suggest(unknown, [...FEATURES, 'all', 'none'])}`);
  return names && FEATURES.filter((feature) => names.includes(feature));
}

/** A free run cannot be had again, so look for the same finding where it can. */
async function findReplay(
  lab: Lab,
  { title }: Finding,
  options: StressOptions,
  seed: number,
): Promise<string | undefined> {
  const machine = machineSettings(options, CONTROLLED_LATENCIES);
  const job = {
    machine,
    strategy: 'portfolio' as const,
    seed,
    milliseconds: FOLLOW_UP_MS,
    schedules: Infinity,
    wanted: title,
  };
  const { caught } = await lab.run('hunt', job);
  return caught && (await saveCatch(lab, caught, machine, { seed, out: options.out })).replay;
}

export async function stressIn(lab: Lab, options: StressOptions = {}): Promise<StressReport> {
  const seed = seedOf(options.seed);
  const job = {
    machine: givenSettings(options),
    cpus: checkInteger('--cpus', options.cpus ?? DEFAULT_CPUS, 1, LIMITS.cpus),
    seed,
    milliseconds: durationOf(options.duration ?? 10),
    features: featuresOf(options.features),
    holdTimes: options.lockStats,
  };
  assertWritable(options.out);
  const meter = new Meter(lab);
  let report: StressReport | undefined;
  try {
    const { rounds, finding } = await watching(meter, options.onProgress, lab.run('stress', job));
    report = {
      ...meter.report(seed, finding && [readableFinding(finding)]),
      rounds,
      locks: await lab.run('lockStatistics'),
    };
    if (finding) report.findings[0].replay = await findReplay(lab, finding, options, seed);
    return report;
  } catch (error) {
    const hang = hangFinding(error);
    return report ?? { ...meter.report(seed, [hang]), rounds: 0, locks: [] };
  }
}

/** Runs random load on real threads, with every checker on. */
export async function stress(options: StressOptions = {}): Promise<StressReport> {
  const threads =
    1 + Math.min(options.cpus ?? DEFAULT_CPUS, LIMITS.cpus) + (givenSettings(options).gpus ?? DEFAULT_SETTINGS.gpus);
  return withLab({ ...options, threads }, (lab) => stressIn(lab, options));
}
