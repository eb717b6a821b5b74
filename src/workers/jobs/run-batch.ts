// Runs one planned batch. What comes of it depends on the batch alone, not on what this machine ran before.
import type { Finding } from '../../shared/base/finding.js';
import { deriveSeed } from '../../shared/base/random.js';
import type { MachineSettings } from '../../shared/base/settings.js';
import { takenOrders } from '../../shared/lockdep/graph.js';
import type { Verdict } from '../../shared/log/report.js';
import { recordedSchedule } from '../../shared/sched/schedule.js';
import { loadTries, notesTaken } from '../../shared/strategy/aims.js';
import { AMBUSH, strategyIndex } from '../../shared/strategy/index.js';
import { forgetProfile } from '../../shared/strategy/profile.js';
import type { Lesson, Run } from '../program/lessons.js';
import type { Batch, Learnt, Part, Trial } from '../search/batch.js';
import { controlledSettings, served } from './common.js';
import { toFinding } from './describe.js';
import { runSchedule } from './explore.js';
import { runParts } from './parts.js';

/** For the strategies that inject failures at random. An ambush only asks whether there may be any. */
const FAILURE_RATES = [0.03, 0.15];

export interface Bench {
  machine: MachineSettings;
  /** The lock orders that this machine has told of in earlier batches. The runner adds to it. */
  familiar: Set<number>;
  /** Asked before each schedule, with how many the batch has had and what the last one found. */
  stops(schedules: number, finding?: Finding): boolean;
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
  /** False if it was stopped, and then nothing may be learnt from it. */
  isWhole: boolean;
  /** Whether a schedule in which the driver served an operation ran to its end. */
  wasTested: boolean;
  sightings: Sighting[];
  learnt: Learnt;
}

export function runBatch({ trials, tries }: Batch, bench: Bench): BatchResult {
  const { machine, familiar } = bench;
  const settings = controlledSettings(machine);
  const learnt: Learnt = { reports: [], notes: new Int32Array() };
  const result: BatchResult = { schedules: 0, isWhole: false, wasTested: false, sightings: [], learnt };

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

  loadTries(tries);
  forgetProfile();
  let finding: Finding | undefined;
  for (const [index, trial] of trials.entries()) {
    const { program } = trial;
    for (let i = 0; i < trial.strategies.length; i++) {
      if (bench.stops(result.schedules, finding)) return result;
      const servedBefore = result.wasTested ? 0 : served();
      const [verdict, parts] = runOnce(trial, index, i);
      const at = result.schedules++;
      finding = verdict && toFinding(verdict);
      result.wasTested ||= !verdict && served() > servedBefore;
      const fresh = verdict ? [] : takenOrders(familiar);
      if (!finding && fresh.length === 0) continue;
      const run = { program, machine, schedule: recordedSchedule() };
      for (const [pair] of fresh) familiar.add(pair);
      const orders = fresh.map(([, order]) => (order.actor === undefined ? order : { ...order, run }));
      result.sightings.push({ at, run, finding, parts, orders });
    }
  }
  learnt.notes = notesTaken();
  return { ...result, isWhole: true };
}
