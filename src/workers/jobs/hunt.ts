// The search for a finding: over given programs, or over generated ones.
import { f64, i32 } from '../../shared/arena/arena.js';
import { sumCounters } from '../../shared/base/counters.js';
import { COUNTER_NAMES, PATH_NAMES } from '../../shared/base/path-names.js';
import { deriveSeed, Random } from '../../shared/base/random.js';
import type { MachineSettings } from '../../shared/base/settings.js';
import type { StrategyName } from '../../shared/base/strategy-names.js';
import { recordedSchedule } from '../../shared/sched/schedule.js';
import { findingOfCycle, type Lesson } from '../program/lessons.js';
import type { Program } from '../program/vocabulary.js';
import { freshSketch, mutateSketch, type Sketch, toProgram } from '../workload/programs.js';
import { controlledSettings, timer } from './common.js';
import { toFinding } from './describe.js';
import { runSchedule } from './explore.js';
import { type Catch, catchOfCycle, History } from './history.js';
import { Origins } from './origins.js';

export interface HuntJob {
  machine: MachineSettings;
  strategy: StrategyName;
  seed: number;
  milliseconds: number;
  schedules: number;
  /** These in turn, in place of generated ones. */
  programs?: Program[];
  /** Where an earlier job with this seed stopped. */
  firstBatch?: number;
  /** Titles to pass over. */
  known?: string[];
  /** If given, a known title still counts where its origin is none of these. */
  origins?: string[];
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

  next(random: Random, gpus: number): Sketch {
    const mutate = this.sketches.length > 0 && random.chance(MUTATION_CHANCE);
    return mutate ? mutateSketch(random, random.pick(this.sketches)) : freshSketch(random, gpus);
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
  const { programs, known = [], wanted, strategy, machine } = job;
  const settings = controlledSettings(machine);
  const history = new History(job.lessons, job.classes);
  const timeIsUp = timer(job.milliseconds);
  const corpus = new Corpus();
  const origins = job.origins && new Origins(job.origins);
  let schedules = 0;
  let batch = job.firstBatch ?? 0;
  const done = (): boolean => schedules >= job.schedules || timeIsUp();
  const matters = (title: string): boolean => !known.includes(title) && (!wanted || wanted === title);
  const outcome = (): HuntOutcome => ({ schedules, nextBatch: batch, lessons: history.lessons });
  while (!done()) {
    const seed = deriveSeed(job.seed, batch);
    const random = new Random(seed);
    const sketch = programs ? undefined : corpus.next(random, settings.gpus);
    const program = sketch
      ? toProgram(`hunt-${job.seed}-${batch}`, sketch)
      : (programs as Program[])[batch % (programs as Program[]).length];
    const failures = sketch?.mix.features.includes('failures') ?? true;
    const search = { settings, strategy, seed, failures, familiar: history.familiar };
    batch++;
    for (let i = 0; i < SCHEDULES_PER_BATCH && !done(); i++) {
      const verdict = runSchedule(program, search, i);
      schedules++;
      if (verdict) {
        const [finding, schedule] = [toFinding(verdict), recordedSchedule()];
        const origin = origins?.fresh(finding, { program, machine, schedule });
        if (!origin && !matters(finding.title)) break;
        return { ...outcome(), caught: { finding, program, schedule, origin } };
      }
      for (const cycle of history.absorb(() => ({ program, machine, schedule: recordedSchedule() }))) {
        if (!matters(findingOfCycle(cycle).title)) continue;
        const caught = catchOfCycle(cycle);
        return { ...outcome(), ...(caught ? { caught } : { cycle }) };
      }
    }
    if (sketch) corpus.consider(sketch, random);
  }
  return outcome();
}
