import type { Finding } from '../../shared/base/finding.js';
import { DEFAULT_SETTINGS } from '../../shared/base/settings.js';
import type { LockStatistics } from '../../shared/lockdep/lock-stats.js';
import { classesOf, findingOfCycle } from '../../workers/program/lessons.js';
import type { CoverageOptions } from '../coverage/lcov.js';
import { assertWritable } from '../io/files.js';
import { checkInteger, LIMITS } from '../io/limits.js';
import { readableFinding } from '../io/sites.js';
import { isLongRun } from '../lab/compiler.js';
import { withCoveredCrew } from '../lab/covered.js';
import { hangFinding, type Lab } from '../lab/lab.js';
import { Meter, type Report, type Stats, watching } from '../lab/meter.js';
import { noAccess, unlessUntested } from '../lab/untested.js';
import { featuresOf } from '../options/features.js';
import { usableCores } from '../options/jobs.js';
import {
  type CommonOptions,
  CONTROLLED_LATENCIES,
  durationOf,
  givenSettings,
  machineSettings,
  seedOf,
} from '../options/options.js';
import { saveCatch } from '../replay/save.js';
import { firstCatch } from '../search/search.js';

export interface StressOptions extends CommonOptions, CoverageOptions {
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
  /** @internal The milliseconds that the command has taken to get this far. */
  spent?: number;
}

export interface StressReport extends Report {
  rounds: number;
  /** Most contended first. */
  locks: LockStatistics[];
}

const DEFAULT_CPUS = 2;
/** What starting may take on top of the duration. */
const START_MS = 600;
const FOLLOW_UP_MS = 3000;

/** A free run cannot be had again, so look for the same finding where it can. That one has the driver's lines. */
async function findReplay(
  lab: Lab,
  { title }: Finding,
  options: StressOptions,
  seed: number,
  classes?: string[],
): Promise<Finding | undefined> {
  const machine = machineSettings(lab.withKernel(options), CONTROLLED_LATENCIES);
  const job = {
    machine,
    strategy: 'portfolio' as const,
    seed,
    milliseconds: FOLLOW_UP_MS,
    schedules: Infinity,
    wanted: title,
    classes,
  };
  const { caught } = await firstCatch(lab, job);
  return caught && saveCatch(lab, caught, machine, { seed, out: options.out });
}

export async function stressIn(lab: Lab, options: StressOptions = {}): Promise<StressReport> {
  const seed = seedOf(options.seed);
  const milliseconds = durationOf(options.duration ?? 10);
  const job = {
    machine: givenSettings(lab.withKernel(options)),
    cpus: checkInteger('--cpus', options.cpus ?? DEFAULT_CPUS, 1, LIMITS.cpus),
    cores: usableCores(),
    seed,
    milliseconds,
    deadline: Date.now() + milliseconds + START_MS - (options.spent ?? 0),
    features: featuresOf(options.features),
    holdTimes: options.lockStats,
  };
  assertWritable(options.out);
  const meter = new Meter(lab);
  let report: StressReport | undefined;
  try {
    const { rounds, cycles, ...outcome } = await watching(meter, options.onProgress, lab.run('stress', job));
    const cycle = cycles.at(0);
    const finding = cycle ? findingOfCycle(cycle) : outcome.finding;
    report = {
      ...meter.report(seed, finding && [readableFinding(finding)]),
      rounds,
      locks: await lab.run('lockStatistics'),
    };
    const replayed = finding && (await findReplay(lab, finding, options, seed, cycle && classesOf(cycle)));
    if (replayed) report.findings[0] = replayed;
    return unlessUntested(report, noAccess(meter));
  } catch (error) {
    const hang = hangFinding(error, report?.findings);
    return report ?? { ...meter.report(seed, [hang]), rounds: 0, locks: [] };
  }
}

/** Runs random load on real threads, with every checker on. */
export async function stress(options: StressOptions = {}): Promise<StressReport> {
  const threads =
    1 + Math.min(options.cpus ?? DEFAULT_CPUS, LIMITS.cpus) + (givenSettings(options).gpus ?? DEFAULT_SETTINGS.gpus);
  return withCoveredCrew({ ...options, threads, jobs: 1, sparesCore: true, isLong: isLongRun(options) }, ({ first }) =>
    stressIn(first, options),
  );
}
