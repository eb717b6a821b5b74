// Exhaustive search of some programs. It goes in rounds with a growing budget, so that simple bugs come first, and so
// that whenever it stops, each program has a budget within which nothing was left out.
import { type Budget, Cut, CUT_NAMES, type CutName } from '../../shared/base/budget.js';
import { Limit } from '../../shared/base/layout.js';
import type { MachineSettings } from '../../shared/base/settings.js';
import type { Pass } from '../../workers/jobs/exhaust.js';
import { findingOfCycle, OrderBook } from '../../workers/program/lessons.js';
import type { Program } from '../../workers/program/vocabulary.js';
import { type Catch, catchOfCycle } from '../../workers/search/catch.js';
import { Sieve } from '../../workers/search/sieve.js';
import type { Crew } from '../lab/crew.js';
import { type Done, inOrder } from '../lab/in-order.js';
import type { Lab } from '../lab/lab.js';
import { notRepeatable } from '../replay/save.js';
import { Laps } from './laps.js';
import { budgetAfter } from './rounds.js';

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
  skip?: string[];
  /** Go on after a finding, and tell each bug once. Without it, a finding ends its program's search. */
  keepGoing?: boolean;
  wantsOutcomes?: boolean;
}

/** A pass may take this many steps, which a small program does in about so many schedules and so much time. */
const USUAL = { steps: 30_000_000, schedules: 100_000, milliseconds: 100_000 };

/** Where programs share a limit, a pass is put off once it has outgrown both this many steps and its last so many times. */
const SURPRISE = { growth: 20, steps: 500_000 };

export interface PassMade {
  /** Of its program. */
  index: number;
  pass: Pass;
  /** The program gets no more passes. */
  isTooLarge: boolean;
  /** With the cycles that its orders of locks close. */
  caught: Catch[];
  /** If something was caught, it is free until the next pass is asked for. */
  lab: Lab;
}

interface Attempt extends Pass {
  /** How many findings it was to pass over. */
  knew: number;
}

interface Progress {
  index: number;
  reach: ProgramReach;
  cuts: Cut;
  /** Cut.stall if any pass had one. A later one may have had fewer failures, or not have got as far. */
  stall: Cut;
  /** What its last pass took, or was allowed if that was put off. */
  steps: number;
  /** Of the next pass, if there is to be one. */
  budget?: Budget;
}

/** What was left out of a program, if the search goes no further. */
function cutsOf({ cuts, stall, budget }: Progress, stoppedBy: Cut): Cut {
  const last = budget ? stoppedBy : cuts;
  return last & Cut.unfinished ? last | stall : last;
}

export class Exhaustion {
  private readonly progress: Progress[];
  private readonly goal: Budget;
  private readonly steps: number;
  private readonly book = new OrderBook();
  private readonly familiar = new Map<Lab, Set<number>>();
  private readonly end: number;
  readonly sieve: Sieve;
  private isOver = false;
  schedules = 0;

  constructor(
    private readonly crew: Crew,
    private readonly plan: ExhaustionPlan,
  ) {
    this.goal = { preemptions: plan.preemptions, failures: plan.injects ? Limit.injections : 0 };
    this.progress = plan.programs.map(({ name }, index) => ({
      index,
      reach: { name, schedules: 0, cutBy: [] },
      cuts: Cut.time,
      stall: 0 as Cut,
      steps: 0,
      budget: { preemptions: 0, failures: 0 },
    }));
    this.end = performance.now() + (plan.milliseconds ?? Infinity);
    this.sieve = new Sieve({ skip: plan.skip, origins: plan.keepGoing ? [] : undefined });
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

  /** Programs are searched side by side, but the passes come in one order. */
  async *passes(): AsyncGenerator<PassMade> {
    const { schedules = Infinity, schedulesEach = Infinity } = this.plan;
    const due = new Laps(this.progress);
    const made = inOrder<Progress, Attempt>(this.crew, {
      next: () => (this.isOver ? undefined : due.take()),
      run: (lab, one) => this.run(lab, one),
      needsLab: ({ caught, orders }) =>
        caught.length > 0 || schedules < Infinity || orders.some((order) => !this.book.knows(order)),
    });
    for await (const done of made) {
      const { task: one, lab } = done;
      const pass = await this.settle(done);
      if (pass.hasDiverged) throw notRepeatable(lab, `a schedule of ${one.reach.name} went another way when run again`);
      const isSpent = pass.cuts === Cut.time && pass.schedules === schedulesEach - one.reach.schedules;
      const isPutOff = pass.cuts === Cut.size && !pass.hasOverflowed && this.stepsFor(one) < this.steps;
      this.schedules += pass.schedules;
      one.reach.schedules += pass.schedules;
      one.steps = isPutOff ? this.stepsFor(one) : pass.steps;
      if (!isPutOff) this.absorb(one, isSpent ? { ...pass, cuts: Cut.size } : pass);
      this.isOver ||= pass.cuts === Cut.time && !isSpent;
      due.end(one.steps, one.budget && one);
      yield { index: one.index, pass, isTooLarge: pass.cuts === Cut.size && !isPutOff, caught: this.sift(pass), lab };
    }
  }

  /** `stoppedBy` is why the passes that are still to come will not be made. */
  report(stoppedBy: Cut = Cut.time): Reach {
    const all = this.progress.map((one) => cutsOf(one, stoppedBy));
    const programs = this.progress.map((_, i) => this.reachOf(i, stoppedBy));
    const finished = all.every((cuts) => (cuts & (Cut.unfinished | Cut.stall)) === 0);
    return { complete: all.every((cuts) => !cuts), exhaustive: { finished, programs } };
  }

  reachOf(index: number, stoppedBy: Cut = Cut.time): ProgramReach {
    const cuts = cutsOf(this.progress[index], stoppedBy);
    return { ...this.progress[index].reach, cutBy: CUT_NAMES.filter((_, bit) => cuts & (1 << bit)) };
  }

  /** How many findings later passes are to pass over. */
  private get known(): number {
    return this.plan.keepGoing ? (this.sieve.terms.known?.length ?? 0) : 0;
  }

  private stepsFor({ steps }: Progress): number {
    const { programs, milliseconds = Infinity, schedules = Infinity } = this.plan;
    if (programs.length === 1 || Math.min(milliseconds, schedules) === Infinity) return this.steps;
    return Math.min(this.steps, Math.max(SURPRISE.steps, SURPRISE.growth * steps));
  }

  /** A pass may begin before those ahead of it have ended. Where that can have mattered, it is made again. */
  private async settle({ task, result, lab, discard }: Done<Progress, Attempt>): Promise<Pass> {
    const ranOver = result.schedules > (this.plan.schedules ?? Infinity) - this.schedules;
    if (!ranOver && (result.caught.length === 0 || result.knew === this.known)) return result;
    discard();
    this.familiar.delete(lab);
    const again = await this.run(lab, task);
    // Time may run out before it gets as far again, and what it had caught must not be lost.
    const { caught, orders } = result;
    return !ranOver && again.schedules < result.schedules ? { ...again, caught, orders } : again;
  }

  private async run(lab: Lab, one: Progress): Promise<Attempt> {
    const { index, budget, reach } = one;
    const {
      programs,
      machine,
      skip,
      keepGoing,
      wantsOutcomes,
      schedules = Infinity,
      schedulesEach = Infinity,
    } = this.plan;
    const knew = this.known;
    const pass = await lab.run('exhaust', {
      ...structuredClone(keepGoing ? this.sieve.terms : { skip }),
      keepGoing,
      wantsOutcomes,
      familiar: this.familiar.get(lab),
      program: programs[index],
      machine,
      budget: budget as Budget,
      milliseconds: this.end - performance.now(),
      schedules: Math.min(schedules - this.schedules, schedulesEach - reach.schedules),
      steps: this.stepsFor(one),
    });
    this.familiar.set(lab, pass.familiar);
    return { ...pass, knew };
  }

  private sift({ orders, caught, skipped }: Pass): Catch[] {
    const { sieve, book } = this;
    skipped.forEach((times, i) => (sieve.skipped[i] += times));
    const cycles = book.learnAll(orders).filter((cycle) => sieve.admit(findingOfCycle(cycle).title));
    const fresh = caught.filter(({ finding, origin }) => sieve.admit(finding.title, origin) || !this.plan.keepGoing);
    return [...cycles.map((cycle) => catchOfCycle(cycle) as Catch), ...fresh];
  }

  private absorb(one: Progress, pass: Pass): void {
    const { preemptions, failures } = one.budget as Budget;
    const { goal } = this;
    one.cuts = goal.failures === 0 ? pass.cuts & ~Cut.failures : pass.cuts;
    one.stall |= one.cuts & Cut.stall;
    one.budget = undefined;
    if (one.cuts & Cut.unfinished) return;
    const [wantsSwitches, wantsFailures] = [one.cuts & Cut.preemptions, one.cuts & Cut.failures];
    // A stall may have come before the race, so no bound says what was covered.
    one.reach.within =
      one.cuts & Cut.stall
        ? one.reach.within
        : { ...(wantsSwitches && { preemptions }), ...(wantsFailures && { failures }) };
    const wantsMore = (wantsSwitches && preemptions < goal.preemptions) || (wantsFailures && failures < goal.failures);
    if (!wantsMore) return;
    // A pass whose last schedule had the finding has come to its end, but the next would find it again.
    if (pass.caught.length > 0 && !this.plan.keepGoing) one.cuts = Cut.finding;
    else one.budget = budgetAfter({ preemptions, failures }, pass.steps, goal);
  }
}
