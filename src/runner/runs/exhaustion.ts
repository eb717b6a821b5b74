// Exhaustive search of some programs. It goes in rounds with a growing budget, so that simple bugs come first, and so
// that whenever it stops, each program has a budget within which nothing was left out.
import { type Budget, Cut, CUT_NAMES, type CutName } from '../../shared/base/budget.js';
import { Limit } from '../../shared/base/layout.js';
import type { MachineSettings } from '../../shared/base/settings.js';
import type { ExhaustJob, Pass } from '../../workers/jobs/exhaust.js';
import type { Lesson } from '../../workers/program/lessons.js';
import type { Program } from '../../workers/program/vocabulary.js';
import type { Lab } from '../lab/lab.js';
import { notRepeatable } from '../replay/save.js';

/** What an exhaustive search covered of one program. */
export interface ProgramReach {
  name: string;
  schedules: number;
  /** Every schedule with at most so many was run. A number is missing where more would have added none. */
  within?: { preemptions?: number; failures?: number };
  /** What left schedules out; empty if nothing did. */
  cutBy: CutName[];
}

export interface Reach {
  /** Whether every schedule of every program was run. */
  complete: boolean;
  exhaustive: {
    /** Whether it ended by itself, having run all that its bounds allow. */
    finished: boolean;
    programs: ProgramReach[];
  };
}

export interface ExhaustionPlan {
  programs: readonly Program[];
  machine: MachineSettings;
  preemptions: number;
  injects: boolean;
  /** For the whole search. */
  milliseconds?: number;
  schedules?: number;
  /** For each program. */
  schedulesEach?: number;
  /** Read again for each pass. */
  terms: () => Pick<ExhaustJob, 'known' | 'origins' | 'skip' | 'keepGoing' | 'wantsOutcomes'>;
}

/** A pass may take this many steps, which a small program does in about so many schedules and so much time. */
const USUAL = { steps: 30_000_000, schedules: 100_000, milliseconds: 100_000 };
/** After a pass that took less than this share of them, the next may be the last. */
const SMALL_PASS = 0.01;
const FIRST_ROUNDS = 3;
/** A program whose first pass takes more steps than this has its first pre-emption without failures. */
const SMALL_START = 2000;

interface Progress {
  reach: ProgramReach;
  cuts: Cut;
  /** Of the next pass, if there is to be one. */
  budget?: Budget;
}

export class Exhaustion {
  private readonly progress: Progress[];
  private readonly goal: Budget;
  private readonly steps: number;
  private lessons: Lesson[] = [];
  schedules = 0;

  constructor(
    private readonly lab: Lab,
    private readonly plan: ExhaustionPlan,
  ) {
    this.goal = { preemptions: plan.preemptions, failures: plan.injects ? Limit.injections : 0 };
    this.progress = plan.programs.map(({ name }) => ({
      reach: { name, schedules: 0, cutBy: [] },
      cuts: Cut.time,
      budget: { preemptions: 0, failures: 0 },
    }));
    const given = [
      (plan.schedulesEach ?? plan.schedules ?? 0) / USUAL.schedules,
      (plan.milliseconds ?? 0) / USUAL.milliseconds,
    ];
    this.steps = USUAL.steps * Math.max(1, ...given.filter(Number.isFinite));
  }

  /** How many programs have had a schedule. */
  get begun(): number {
    return this.progress.filter(({ reach }) => reach.schedules > 0).length;
  }

  /** Each pass, with its program's index. The lab is free until the next is asked for. */
  async *passes(): AsyncGenerator<[number, Pass]> {
    const { programs, machine, milliseconds = Infinity, schedules = Infinity, schedulesEach = Infinity } = this.plan;
    const end = performance.now() + milliseconds;
    for (let round = 1; this.progress.some(({ budget }) => budget); round++) {
      for (const [index, one] of this.progress.entries()) {
        if (!one.budget) continue;
        const left = schedulesEach - one.reach.schedules;
        const pass = await this.lab.run('exhaust', {
          ...this.plan.terms(),
          program: programs[index],
          machine,
          budget: one.budget,
          milliseconds: end - performance.now(),
          schedules: Math.min(schedules - this.schedules, left),
          steps: this.steps,
          lessons: this.lessons,
        });
        if (pass.hasDiverged)
          throw notRepeatable(this.lab, `a schedule of ${one.reach.name} went another way when run again`);
        const isSpent = pass.cuts === Cut.time && pass.schedules === left;
        this.absorb(one, isSpent ? { ...pass, cuts: Cut.size } : pass, round);
        yield [index, pass];
        if (pass.cuts === Cut.time && !isSpent) return;
      }
    }
  }

  /** `stoppedBy` is why the passes that are still to come will not be made. */
  report(stoppedBy: Cut = Cut.time): Reach {
    const all = this.progress.map(({ cuts, budget }) => (budget ? stoppedBy : cuts));
    const programs = this.progress.map((_, i) => this.reachOf(i, all[i]));
    const finished = all.every((cuts) => (cuts & Cut.unfinished) === 0);
    return { complete: all.every((cuts) => !cuts), exhaustive: { finished, programs } };
  }

  reachOf(index: number, cuts: Cut = this.progress[index].cuts): ProgramReach {
    return { ...this.progress[index].reach, cutBy: CUT_NAMES.filter((_, bit) => cuts & (1 << bit)) };
  }

  private absorb(one: Progress, pass: Pass, round: number): void {
    const { preemptions, failures } = one.budget as Budget;
    const { goal } = this;
    this.lessons = pass.lessons;
    this.schedules += pass.schedules;
    one.reach.schedules += pass.schedules;
    one.cuts = goal.failures === 0 ? pass.cuts & ~Cut.failures : pass.cuts;
    one.budget = undefined;
    if (one.cuts & Cut.unfinished) return;
    const [wantsSwitches, wantsFailures] = [one.cuts & Cut.preemptions, one.cuts & Cut.failures];
    one.reach.within = { ...(wantsSwitches && { preemptions }), ...(wantsFailures && { failures }) };
    if ((wantsSwitches && preemptions < goal.preemptions) || (wantsFailures && failures < goal.failures))
      one.budget = this.budgetAfter(round, pass.steps);
  }

  /** `steps` is what the round took. */
  private budgetAfter(round: number, steps: number): Budget {
    const { goal } = this;
    if (round >= Math.min(FIRST_ROUNDS, Math.max(2, goal.preemptions)) && steps < SMALL_PASS * this.steps) return goal;
    const failures = round === 1 && steps > SMALL_START ? 0 : round;
    return { preemptions: Math.min(round, goal.preemptions), failures: Math.min(failures, goal.failures) };
  }
}
