// The search for a finding, on one machine: plans a batch, runs it, and judges what it saw.
import type { Finding } from '../../shared/base/finding.js';
import type { MachineSettings } from '../../shared/base/settings.js';
import type { StrategyName } from '../../shared/base/strategy-names.js';
import type { Feature } from '../program/features.js';
import type { Lesson } from '../program/lessons.js';
import type { Program } from '../program/vocabulary.js';
import type { Batch } from '../search/batch.js';
import { createPlanner, handIn, planBatch, type Planner } from '../search/planner.js';
import { timer } from './common.js';
import { type Catch, catchOfCycle, History } from './history.js';
import { rigWith } from './rig.js';
import { runBatch, type Sighting } from './run-batch.js';
import { Sieve, type Sifting } from './sieve.js';

/** A hunt that stopped at a finding runs that batch again, so the planner learns the same as if it had not stopped. */
export interface HuntProgress {
  planner: Planner;
  batch: Batch;
  /** The schedules of that batch that have been counted and judged. */
  judged: number;
}

export interface HuntJob extends Sifting {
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
  resume?: HuntProgress;
  /** What lockdep has learnt so far in this command. */
  lessons?: Lesson[];
  /** With `wanted`, for a cycle between runs: its classes. */
  classes?: string[];
}

export interface HuntOutcome {
  schedules: number;
  /** How many batches have had a schedule. Given programs have one each, in turn. */
  batchesBegun: number;
  /** With a catch or a cycle, for going on from there. */
  progress?: HuntProgress;
  lessons: Lesson[];
  /** How often each title of `skip` came. */
  skipped: number[];
  /** Whether a schedule that used the driver ran to its end. */
  wasTested: boolean;
  caught?: Catch;
  /** In place of a catch: a cycle with an order that only a free run has taken. */
  cycle?: Lesson[];
}

type Quarry = Pick<HuntOutcome, 'caught' | 'cycle'>;

/** Whether a sighting ends the job. They must come in the order of their schedules. */
function judge({ finding, run, parts, orders }: Sighting, history: History, sieve: Sieve): Quarry | undefined {
  for (const order of orders) {
    const cycle = history.learn(order);
    if (!cycle || !sieve.admitsCycle(cycle)) continue;
    const caught = catchOfCycle(cycle);
    return caught ? { caught } : { cycle };
  }
  const caught = finding && sieve.catchOf(finding, run);
  return caught && { caught: { ...caught, parts } };
}

export function hunt(job: HuntJob): HuntOutcome {
  const { seed, strategy, programs, features, machine, resume } = job;
  const timeIsUp = timer(job.milliseconds);
  const planner = resume?.planner ?? createPlanner({ seed, strategy, programs, features, rig: rigWith(machine.gpus) });
  const [history, sieve] = [new History(job.lessons, job.classes), new Sieve(job)];
  const { skipped } = sieve;
  const needsDevice = programs?.some(({ ops }) => ops.some(({ dev }) => dev >= 0)) ?? true;
  const sofar = { schedules: 0, batchesBegun: planner.planned, skipped, wasTested: false };
  for (let again = resume; sofar.schedules < job.schedules && !timeIsUp(); again = undefined) {
    const { batch, judged } = again ?? { batch: planBatch(planner), judged: 0 };
    const stops = (schedules: number, finding?: Finding): boolean =>
      sofar.schedules + schedules - judged >= job.schedules ||
      (finding !== undefined && schedules > judged && sieve.isNew(finding.title)) ||
      timeIsUp();
    const { schedules, isWhole, wasTested, sightings, learnt } = runBatch(batch, {
      machine,
      familiar: history.familiar,
      stops,
    });
    if (schedules > 0) sofar.batchesBegun = planner.planned;
    sofar.wasTested ||= wasTested || (!needsDevice && schedules > sightings.filter(({ finding }) => finding).length);
    for (const sighting of sightings) {
      const quarry = judge(sighting.at < judged ? { ...sighting, finding: undefined } : sighting, history, sieve);
      if (!quarry) continue;
      sofar.schedules += Math.max(0, sighting.at + 1 - judged);
      const progress = { planner, batch, judged: Math.max(judged, sighting.at + 1) };
      return { ...sofar, lessons: history.lessons, progress, ...quarry };
    }
    sofar.schedules += Math.max(0, schedules - judged);
    if (!isWhole) break;
    handIn(planner, batch.index, learnt);
  }
  return { ...sofar, lessons: history.lessons };
}
