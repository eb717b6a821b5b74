// The search for a finding: over given programs, or over generated ones.
import { f64, i32 } from '../../shared/arena/arena.js';
import { sumCounters } from '../../shared/base/counters.js';
import { COUNTER_NAMES, Path, PATH_NAMES } from '../../shared/base/path-names.js';
import { deriveSeed, Random } from '../../shared/base/random.js';
import type { MachineSettings } from '../../shared/base/settings.js';
import type { StrategyName } from '../../shared/base/strategy-names.js';
import { recordedSchedule } from '../../shared/sched/schedule.js';
import type { Feature } from '../program/features.js';
import { findingOfCycle, type Lesson } from '../program/lessons.js';
import type { Program } from '../program/vocabulary.js';
import { freshSketch, mutateSketch, type Sketch, toProgram } from '../workload/programs.js';
import { controlledSettings, timer } from './common.js';
import { toFinding } from './describe.js';
import { runSchedule } from './explore.js';
import { type Catch, catchOfCycle, History } from './history.js';
import { isWorthALook, originOf } from './origins.js';

export interface HuntJob {
  machine: MachineSettings;
  strategy: StrategyName;
  seed: number;
  milliseconds: number;
  schedules: number;
  /** These in turn, in place of generated ones. */
  programs?: Program[];
  /** These in every generated program, in place of a random choice. */
  features?: Feature[];
  /** Where an earlier job with this seed stopped. */
  firstBatch?: number;
  /** Titles to pass over. */
  known?: string[];
  /** If given, a known title still counts where neither its origin nor the title itself is among these. */
  origins?: string[];
  /** Titles to pass over whatever their origin, and to count. */
  skip?: string[];
  /** Stop for this title alone. */
  wanted?: string;
  /** What lockdep has learnt so far in this command. */
  lessons?: Lesson[];
  /** With `wanted`, for a cycle between runs: its classes. */
  classes?: string[];
}

export interface HuntOutcome {
  schedules: number;
  nextBatch: number;
  lessons: Lesson[];
  /** How often each title of `skip` came. */
  skipped: number[];
  /** Whether a schedule that used the driver ran to its end. */
  wasTested: boolean;
  caught?: Catch;
  /** In place of a catch: a cycle with an order that only a free run has taken. */
  cycle?: Lesson[];
}

const SCHEDULES_PER_BATCH = 4;
const MAX_CORPUS = 256;
const MUTATION_CHANCE = 0.4;
const FIRST_PATH = COUNTER_NAMES.length - PATH_NAMES.length;

/** Keeps the programs that reached a path, or a pair of paths, that none had before. */
class Corpus {
  private readonly sketches: Sketch[] = [];
  private readonly pairs = new Uint8Array(PATH_NAMES.length ** 2);
  private counters = sumCounters(i32, f64);

  next(random: Random, gpus: number, features?: Feature[]): Sketch {
    const mutate = this.sketches.length > 0 && random.chance(MUTATION_CHANCE);
    return mutate ? mutateSketch(random, random.pick(this.sketches), features) : freshSketch(random, gpus, features);
  }

  consider(sketch: Sketch, random: Random): void {
    const before = this.counters;
    this.counters = sumCounters(i32, f64);
    const reached = PATH_NAMES.map((_, path) => path).filter(
      (path) => this.counters[FIRST_PATH + path] > before[FIRST_PATH + path],
    );
    let novel = false;
    for (const a of reached) {
      for (const b of reached) {
        novel ||= this.pairs[a * PATH_NAMES.length + b] === 0;
        this.pairs[a * PATH_NAMES.length + b] = 1;
      }
    }
    if (novel)
      this.sketches[this.sketches.length < MAX_CORPUS ? this.sketches.length : random.below(MAX_CORPUS)] = sketch;
  }
}

export function hunt(job: HuntJob): HuntOutcome {
  const { programs, known = [], skip = [], origins, wanted, strategy, machine } = job;
  const settings = controlledSettings(machine);
  const history = new History(job.lessons, job.classes);
  const timeIsUp = timer(job.milliseconds);
  const corpus = new Corpus();
  const looks = new Map<string, number>();
  const skipped = skip.map(() => 0);
  const isSkipped = (title: string): boolean => skip.includes(title) && ++skipped[skip.indexOf(title)] > 0;
  const served = (): number => sumCounters(i32, f64)[Path.deviceOpsServed];
  const needsDevice = programs?.some(({ ops }) => ops.some(({ dev }) => dev >= 0)) ?? true;
  let wasTested = false;
  let schedules = 0;
  let batch = job.firstBatch ?? 0;
  const done = (): boolean => schedules >= job.schedules || timeIsUp();
  const matters = (title: string): boolean => !known.includes(title) && (!wanted || wanted === title);
  const outcome = (): HuntOutcome => ({ schedules, nextBatch: batch, lessons: history.lessons, skipped, wasTested });
  while (!done()) {
    const seed = deriveSeed(job.seed, batch);
    const random = new Random(seed);
    const sketch = programs ? undefined : corpus.next(random, settings.gpus, job.features);
    const program = sketch
      ? toProgram(`hunt-${job.seed}-${batch}`, sketch)
      : (programs as Program[])[batch % (programs as Program[]).length];
    const failures = sketch?.mix.features.includes('failures') ?? true;
    const search = { settings, strategy, seed, failures, familiar: history.familiar };
    batch++;
    for (let i = 0; i < SCHEDULES_PER_BATCH && !done(); i++) {
      const servedBefore: number = wasTested ? 0 : served();
      const verdict = runSchedule(program, search, i);
      schedules++;
      if (verdict) {
        const [finding, schedule] = [toFinding(verdict), recordedSchedule()];
        if (isSkipped(finding.title)) continue;
        const isNew = matters(finding.title);
        const looksInto = origins && !origins.includes(finding.title) && (isWorthALook(looks, finding) || isNew);
        const origin = looksInto ? originOf(finding, { program, machine, schedule }) : undefined;
        if (!isNew && (!origin || origin === finding.title || origins?.includes(origin))) break;
        return { ...outcome(), caught: { finding, program, schedule, origin } };
      }
      wasTested ||= !needsDevice || served() > servedBefore;
      for (const cycle of history.absorb(() => ({ program, machine, schedule: recordedSchedule() }))) {
        const { title } = findingOfCycle(cycle);
        if (isSkipped(title) || !matters(title)) continue;
        const caught = catchOfCycle(cycle);
        return { ...outcome(), ...(caught ? { caught } : { cycle }) };
      }
    }
    if (sketch) corpus.consider(sketch, random);
  }
  return outcome();
}
