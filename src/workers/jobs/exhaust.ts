// One pass of an exhaustive search: every schedule of one program within one budget.
import { stepCount } from '../../shared/actor/clock.js';
import { isHalted } from '../../shared/actor/halt.js';
import { type Budget, Cut } from '../../shared/base/budget.js';
import type { MachineSettings } from '../../shared/base/settings.js';
import { runMachine } from '../../shared/machine.js';
import { recordedSchedule } from '../../shared/sched/schedule.js';
import { lastState } from '../../shared/watch/journal.js';
import { WATCHED } from '../../shared/watch/state.js';
import { Tree } from '../exhaustive/tree.js';
import type { Lesson, Run } from '../program/lessons.js';
import type { Program } from '../program/vocabulary.js';
import type { Catch } from '../search/catch.js';
import { Sieve, type Sifting } from '../search/sieve.js';
import { controlledSettings, runSubject, served, timer } from './common.js';
import { toFinding } from './describe.js';
import { outcomeOf } from './explore.js';
import { freshOrders } from './history.js';
import { originOf } from './origin.js';

export interface ExhaustJob extends Sifting {
  program: Program;
  /** It must have `instantSteps`. */
  machine: MachineSettings;
  budget: Budget;
  milliseconds?: number;
  schedules?: number;
  /** The program is too large if the pass takes more steps than this, or clearly will. */
  steps?: number;
  keepGoing?: boolean;
  wantsOutcomes?: boolean;
  /** The lock orders that this machine has told of in earlier passes. */
  familiar?: Set<number>;
  /** Only to test the reductions: whether they are on, and how many states may be stored. */
  reduces?: boolean;
  room?: number;
}

export interface Pass {
  schedules: number;
  steps: number;
  cuts: Cut;
  /** It was too large in a way that more steps would not help. */
  hasOverflowed?: boolean;
  caught: Catch[];
  skipped: number[];
  /** Whether a schedule in which the driver served an operation ran to its end. */
  wasTested: boolean;
  /** A schedule went another way when it was run again, so nothing is known of what was covered. */
  hasDiverged?: boolean;
  /** The orders of locks that its clean runs took and that were not familiar, each with the first run that did. */
  orders: Lesson[];
  familiar: Set<number>;
  /** As an exploration has them, with the results of the first run. */
  outcomes: Set<string>;
  results?: string[];
  /** If the job says whether it `reduces`: hashes of the states that its clean runs ended in. */
  ends?: Set<string>;
}

/** Once it has used this share of its steps, a pass gives up if it is on course for so many times all of them. */
const TRIAL_SHARE = 0.1;
const HOPELESS = 10;
const MOST_OUTCOMES = 100_000;

const hasOverflowed = (tree: Tree, { outcomes }: Pass): boolean => tree.hasOverflowed || outcomes.size >= MOST_OUTCOMES;

function isTooLarge(tree: Tree, { steps }: Pass, most: number = Infinity): boolean {
  if (steps >= most) return true;
  // Each fork has more beyond it than the one after.
  return steps >= TRIAL_SHARE * most && steps / tree.shareDone ** 2 > HOPELESS * most;
}

export function exhaust(job: ExhaustJob): Pass {
  if (!WATCHED) throw new Error('exhaustive search needs a lab with the watched build');
  const { program, machine, schedules = Infinity, familiar = new Set<number>() } = job;
  const settings = controlledSettings(machine);
  const [sieve, tree] = [new Sieve(job), new Tree(job.budget, job.reduces, job.room)];
  const timeIsUp = timer(job.milliseconds);
  const { skipped } = sieve;
  const pass: Pass = {
    schedules: 0,
    steps: 0,
    cuts: 0 as Cut,
    caught: [],
    skipped,
    wasTested: false,
    orders: [],
    familiar,
    outcomes: new Set(),
    ends: job.reduces === undefined ? undefined : new Set(),
  };
  const end = (cuts: Cut): Pass => ({ ...pass, cuts, hasOverflowed: hasOverflowed(tree, pass) });
  const lastRun = (): Run => ({ program, machine, schedule: recordedSchedule() });

  for (const plan of tree.walk()) {
    if (pass.caught.length > 0 && !job.keepGoing) return end(Cut.finding);
    // Size goes first, since a pass that begins ahead of its turn has more schedules to spare.
    if (hasOverflowed(tree, pass) || isTooLarge(tree, pass, job.steps)) return end(Cut.size);
    if (pass.schedules >= schedules || timeIsUp()) return end(Cut.time);
    const results = job.wantsOutcomes ? program.ops.map(() => '') : undefined;
    const servedBefore = pass.wasTested ? 0 : served();
    const verdict = runMachine({ settings, seed: 0, familiar, ...plan }, () => runSubject(program, results));
    pass.schedules++;
    pass.steps += stepCount();
    if (!verdict && tree.hasDiverged) return { ...end(Cut.time), hasDiverged: true };
    tree.absorb(verdict?.kind);
    pass.results ??= results;
    if (verdict) {
      const [finding, run] = [toFinding(verdict), lastRun()];
      const origin = sieve.needsOrigin(finding) ? originOf({ finding, run }) : undefined;
      if (sieve.admit(finding.title, origin)) pass.caught.push({ finding, program, schedule: run.schedule, origin });
      continue;
    }
    pass.wasTested ||= !isHalted() && served() > servedBefore;
    const outcome = results && !isHalted() && outcomeOf(program, results);
    if (outcome) pass.outcomes.add(outcome);
    if (!isHalted()) pass.ends?.add(lastState());
    pass.orders.push(...freshOrders(familiar, lastRun));
  }
  return end(tree.cuts);
}
