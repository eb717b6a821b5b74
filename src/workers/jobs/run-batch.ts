// Runs one planned batch. What comes of it depends on the batch alone, not on what this machine ran before.
import type { Finding } from '../../shared/base/finding.js';
import { deriveSeed } from '../../shared/base/random.js';
import type { MachineSettings } from '../../shared/base/settings.js';
import type { Verdict } from '../../shared/log/report.js';
import { recordedSchedule } from '../../shared/sched/schedule.js';
import { loadTries, notesTaken } from '../../shared/strategy/aims.js';
import { AMBUSH, strategyIndex } from '../../shared/strategy/index.js';
import { forgetProfile } from '../../shared/strategy/profile.js';
import type { Lesson, Run } from '../program/lessons.js';
import { type PackedPrograms, unpackPrograms } from '../program/packed.js';
import type { Learnt, Part, Trial } from '../search/batch.js';
import { isNew, type Sifting } from '../search/sieve.js';
import { controlledSettings, served, timer } from './common.js';
import { toFinding } from './describe.js';
import { runSchedule } from './explore.js';
import { freshOrders } from './history.js';
import { runParts } from './parts.js';

/** For the strategies that inject failures at random. An ambush only asks whether there may be any. */
const FAILURE_RATES = [0.03, 0.15];

export interface BatchJob extends Sifting {
  machine: MachineSettings;
  trials: Omit<Trial, 'program'>[];
  /** One for each trial. */
  programs: PackedPrograms;
  tries: Int32Array;
  /** The lock orders that this machine has told of in earlier batches. */
  familiar: Set<number>;
  milliseconds: number;
  /** At most so many. */
  schedules: number;
  /** The schedules that an earlier attempt ran. Their findings are not told again. */
  judged: number;
}

/** A schedule that has something to tell: a finding, or else orders of locks that are not familiar. */
export interface Sighting {
  /** How many schedules of the batch came before it. */
  at: number;
  run: Run;
  finding?: Finding;
  /** For a finding in a generated program: the parts that were begun, with the aims that they took. */
  parts?: Part[];
  orders: Lesson[];
}

export interface BatchResult {
  schedules: number;
  /** It stops at a limit, or after a finding with a new title. Nothing may be learnt from it then. */
  stoppedAt?: 'limit' | 'finding';
  /** Whether a schedule in which the driver served an operation ran to its end. */
  wasTested: boolean;
  sightings: Sighting[];
  learnt: Learnt;
  familiar: Set<number>;
}

export function runBatch(job: BatchJob): BatchResult {
  const { machine, familiar } = job;
  const timeIsUp = timer(job.milliseconds);
  const settings = controlledSettings(machine);
  const learnt: Learnt = { reports: [], notes: new Int32Array() };
  const result: BatchResult = { schedules: 0, wasTested: false, sightings: [], learnt, familiar };

  function runOnce({ program, parts, seed, strategies }: Trial, trial: number, i: number): [Verdict?, Part[]?] {
    const name = strategies[i];
    if (!parts && name !== 'ambush')
      return [runSchedule(program, { settings, strategy: name, seed, failures: true, familiar }, i)];
    const strategy = name === 'ambush' ? AMBUSH : strategyIndex(name, i);
    const plan = { settings, seed: deriveSeed(seed, i), strategy, familiar };
    const all = parts ?? [{ end: program.ops.length, failures: true, aims: [] }];
    const { verdict, seen } = runParts(program, all, { ...plan, failureRate: FAILURE_RATES[plan.seed % 2] });
    // Varying a scene that ends in a finding would mostly find that again.
    const clean = verdict ? seen.slice(0, -1) : seen;
    clean.forEach((one, part) => learnt.reports.push({ trial, part, ...one }));
    return [verdict, verdict && seen.map(({ aims }, part) => ({ ...all[part], aims }))];
  }

  loadTries(job.tries);
  forgetProfile();
  let hasNews = false;
  let index = 0;
  for (const program of unpackPrograms(job.programs)) {
    const trial = { ...job.trials[index], program };
    for (let i = 0; i < trial.strategies.length; i++) {
      if (hasNews) return { ...result, stoppedAt: 'finding' };
      if (result.schedules >= job.schedules || timeIsUp()) return { ...result, stoppedAt: 'limit' };
      const servedBefore = result.wasTested ? 0 : served();
      const [verdict, parts] = runOnce(trial, index, i);
      const at = result.schedules++;
      result.wasTested ||= !verdict && served() > servedBefore;
      if (at < job.judged) continue;
      const finding = verdict && toFinding(verdict);
      const lastRun = (): Run => ({ program, machine, schedule: recordedSchedule() });
      const orders = finding ? [] : freshOrders(familiar, lastRun);
      if (finding || orders.length > 0) result.sightings.push({ at, run: lastRun(), finding, parts, orders });
      hasNews = finding !== undefined && isNew(finding.title, job);
    }
    index++;
  }
  learnt.notes = notesTaken();
  return result;
}
