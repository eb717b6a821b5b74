import type { Finding } from '../../shared/base/finding.js';
import type { CoverageOptions } from '../coverage/lcov.js';
import { InputError } from '../io/errors.js';
import { assertWritable } from '../io/files.js';
import { checkInteger, LIMITS } from '../io/limits.js';
import { isLongRun } from '../lab/compiler.js';
import { withCoveredCrew } from '../lab/covered.js';
import { Crew } from '../lab/crew.js';
import { hangFinding, type Lab } from '../lab/lab.js';
import { Meter, type Report, type Stats, watching } from '../lab/meter.js';
import { ALL_SKIPPED, noAccess, noneServed, programsLeft, unlessUntested } from '../lab/untested.js';
import { boundOf, isExhaustive } from '../options/exhaustive.js';
import { featuresOf } from '../options/features.js';
import type { JobsOptions } from '../options/jobs.js';
import { type CommonOptions, CONTROLLED_LATENCIES, durationOf, seedOf, strategyOf } from '../options/options.js';
import { titlesOf } from '../options/skip.js';
import { machineFor } from '../program/machine.js';
import { bare, readPrograms } from '../program/parse.js';
import { saveCatch } from '../replay/save.js';
import { Search } from '../search/search.js';
import type { ProgramReach, Reach } from './exhaustion.js';
import { huntExhaustively } from './hunt-exhaustively.js';

export interface HuntOptions extends CommonOptions, CoverageOptions, JobsOptions {
  /** A .hmm file to explore, in place of generated programs. */
  file?: string;
  /** Such as "30s"; a number is seconds. The default is 10 s, or no limit if `schedules` is given. */
  duration?: string | number;
  schedules?: number;
  /** random, pct, pos, surw, portfolio or exhaustive. The last has no time limit by default. */
  strategy?: string;
  /** For exhaustive search: only the schedules with at most this many. */
  preemptions?: number;
  /** @internal */
  onTooLarge?: (program: ProgramReach) => void;
  /** Go on after a finding, for others. */
  keepGoing?: boolean;
  /** These in every generated program, or "all". By default each draws its own. */
  features?: string[];
  /** The titles of findings to pass over. */
  skip?: string[];
  /** The folder for replay files. */
  out?: string;
  onProgress?: (stats: Stats) => void;
}

export interface HuntReport extends Report, Partial<Reach> {
  /** What the search took up to its first finding, before any shrinking. */
  firstFinding?: { seconds: number; schedules: number };
  /** With `skip`: how often each title was passed over. */
  skipped?: { title: string; times: number }[];
}

/** Generated programs have up to three threads, and most have a handler of userfaults. */
const USUAL_THREADS = 4;

export async function huntIn(place: Lab | Crew, options: HuntOptions = {}): Promise<HuntReport> {
  const crew = Crew.of(place);
  const features = featuresOf(options.features);
  if (features && options.file !== undefined)
    throw new InputError('--features is for generated programs, so it cannot be given with a file');
  const preemptions = boundOf(options);
  if (features && preemptions !== undefined)
    throw new InputError('--features is for generated programs, so it cannot be given with --strategy exhaustive');
  const skip = titlesOf(options.skip);
  const programs = options.file === undefined ? undefined : readPrograms([options.file]).map(bare);
  const machine = machineFor(programs ?? [], crew.first.withKernel(options), CONTROLLED_LATENCIES);
  const seed = seedOf(options.seed);
  const limited = options.schedules !== undefined;
  const schedules = limited ? checkInteger('--schedules', options.schedules as number, 1, LIMITS.schedules) : Infinity;
  const isEndless = options.duration === undefined && (limited || preemptions !== undefined);
  const duration = isEndless ? Infinity : durationOf(options.duration ?? 10);
  assertWritable(options.out);
  if (preemptions !== undefined)
    return huntExhaustively(
      crew,
      { programs, machine, preemptions, milliseconds: duration, schedules, seed, skip },
      options,
    );
  const strategy = strategyOf(options.strategy);
  const meter = new Meter(crew);
  const origins = options.keepGoing ? [] : undefined;
  const plan = { machine, strategy, seed, milliseconds: duration, schedules, programs, features, skip, origins };
  const search = new Search(crew, plan);
  const findings: Finding[] = [];
  let firstFinding: HuntReport['firstFinding'];

  async function collect(): Promise<void> {
    for await (const { lab, caught } of search.quarries()) {
      if (!caught) continue;
      firstFinding ??= { seconds: meter.seconds, schedules: search.schedules };
      findings.push(await saveCatch(lab, caught, machine, { seed, out: options.out, beside: findings }));
      if (!options.keepGoing) return;
    }
  }

  await watching(meter, options.onProgress, collect()).catch((error: unknown) =>
    findings.push(hangFinding(error, findings)),
  );
  const skipped = skip.map((title, i) => ({ title, times: search.sieve.skipped[i] }));
  return unlessUntested(
    { ...meter.report(seed, findings), firstFinding, skipped: skip.length > 0 ? skipped : undefined },
    search.batchesBegun === 0 && 'the hunt ended before its first schedule',
    !search.wasTested && skipped.some(({ times }) => times > 0) && ALL_SKIPPED,
    programs ? programsLeft(search.batchesBegun, programs.length) || noneServed(meter) : noAccess(meter),
  );
}

/** Searches for a finding under controlled schedules, shrinks it, and writes a replay file. */
export async function hunt(options: HuntOptions = {}): Promise<HuntReport> {
  return withCoveredCrew(
    { ...options, threads: USUAL_THREADS, watched: isExhaustive(options), isLong: isLongRun(options) },
    (crew) => huntIn(crew, options),
  );
}
