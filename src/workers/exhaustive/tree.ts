// A depth-first walk of one program's schedules, as in CHESS (Musuvathi and Qadeer, PLDI 2007), with three reductions:
// - A state that has been explored with at least this budget is not explored again.
// - Nobody else is tried at a fork if the step taken there conflicts with nothing that the others can do first. That is
//   dynamic partial-order reduction (Flanagan and Godefroid, POPL 2005), judged on whole subtrees in place of single runs.
// - A step that has been explored is asleep, and not tried again, until one that conflicts with it or makes another
//   actor ready (Godefroid, 1996).
// The last two move a step to the front of a schedule, and are used only where that adds no pre-emption.
import { i32 } from '../../shared/arena/arena.js';
import { type Budget, Cut, UNBOUNDED } from '../../shared/base/budget.js';
import { Limit } from '../../shared/base/layout.js';
import type { ExhaustivePlan } from '../../shared/sched/exhaustive.js';
import type { Schedule } from '../../shared/sched/schedule.js';
import {
  Ending,
  forgetStates,
  Fork,
  forkAt,
  Journal,
  journal,
  stateCount,
  storeState,
} from '../../shared/watch/journal.js';
import { accessCount } from '../../shared/watch/state.js';
import { ANYTHING, conflict, type Footprint, FootprintReader, NOTHING, union } from './footprint.js';
import { type Branch, either, END, type Future, futureOf, Futures, overtaken, unseenFuture } from './future.js';
import { findSpin } from './spins.js';

const MOST_FUTURES = 1 << 15;

/** A way to go at a fork. */
interface Move {
  actor: number;
  /** Its chances that fail before the next fork. */
  failing: number[];
  preempts: boolean;
}

interface Node {
  step: number;
  state: [low: number, high: number];
  ready: number;
  current: number;
  needed: number;
  round: number;
  budget: Budget;
  /** The one that is being explored, and what it touched. */
  move: Move;
  footprint: Footprint;
  pending: Move[];
  /** Of the actors tried so far. The last may have moves pending. */
  branches: Branch[];
  /** Steps that were explored at earlier forks, and conflict with none since. */
  asleep: readonly Branch[];
  /** Those of them that would have been tried here. */
  slept: Branch[];
  /** Once the first actor's moves are done: whether the others are tried. */
  triesOthers?: boolean;
  /** The first actor only spins from here, so it gives way for nothing, and the node is no state's summary. */
  spins: boolean;
  /** What was left out here, until a branch or the node's future has taken it in. */
  cuts: number;
}

const actorsIn = (mask: number): number[] =>
  Array.from({ length: 32 - Math.clz32(mask) }, (_, id) => id).filter((id) => mask & (1 << id));

const budgetAfter = ({ budget, move }: Node): Budget => ({
  preemptions: budget.preemptions === UNBOUNDED ? UNBOUNDED : budget.preemptions - Number(move.preempts),
  failures: budget.failures - move.failing.length,
});

/** Whether a schedule that has this step later, after others' that do not conflict with it, is among the branch's. */
const mayGoFirst = ({ current, spins }: Node, { actor, beyond }: Branch): boolean =>
  (actor === current && !spins) || !(beyond.cuts & Cut.preemptions);

/** What is left out after a loop at which the journal ended. Nothing follows a livelock, but any other finding may come much later. */
function cutOfLoop(ending: Ending, finding: string | undefined): number {
  if (ending === Ending.looping) return Cut.retries;
  return finding === 'livelock' ? 0 : Cut.stall;
}

function learn(node: Node, future: Future): void {
  const { branches, footprint, cuts } = node;
  const { actor } = node.move;
  // A failure that was left out of the step is left out wherever it sleeps, too.
  const beyond = cuts & ~future.cuts ? { ...future, cuts: future.cuts | cuts } : future;
  node.cuts = 0;
  const last = branches.at(-1);
  if (last?.actor !== actor) return void branches.push({ actor, footprint, beyond });
  branches[branches.length - 1] = {
    actor,
    footprint: union(last.footprint, footprint),
    beyond: either(last.beyond, beyond),
  };
}

function asleepAfter(node: Node, ready: number): Branch[] {
  // A branch's future ends where all wait for one actor, so it may know nothing of those whom that one goes on to wake.
  if (ready & ~node.ready) return [];
  const { actor } = node.move;
  const asleep: Branch[] = [];
  const keep = (branch: Branch): void => {
    if (branch.actor !== actor && !conflict(branch.footprint, node.footprint)) asleep.push(overtaken(branch, actor));
  };
  node.asleep.forEach(keep);
  for (const branch of node.branches)
    if (!node.spins && mayGoFirst(node, branch) && !asleep.some((other) => other.actor === branch.actor)) keep(branch);
  return asleep;
}

export class Tree {
  private readonly footprints = new FootprintReader();
  /** A stored state's note is the number of its future. */
  private futures = new Futures();
  private path: Node[] = [];
  private actors = 1;
  /** The forks of the first run, and how many of them still have something to try. */
  private firstForks = 0;
  private firstForksLeft = 0;
  /** Once the walk has ended. */
  cuts: Cut = 0 as Cut;
  /** A run was too long to note. */
  hasOverflowed = false;

  /** `reduces` is false, or `room` for fewer states, only to test the reductions. */
  constructor(
    private readonly budget: Budget,
    private readonly reduces: boolean = true,
    private readonly room: number = Limit.states,
  ) {
    forgetStates();
  }

  /** Of the first run's forks, which the walk goes through from the last to the first. */
  get shareDone(): number {
    return (1 + this.firstForks - this.firstForksLeft) / (1 + this.firstForks);
  }

  /** Before `absorb`: whether the run did not come to the fork that its script led to before. */
  get hasDiverged(): boolean {
    const [node, at] = [this.path.at(-1), forkAt(0)];
    if (!node) return false;
    return (
      i32[journal + Journal.forks] === 0 ||
      i32[at + Fork.ready] !== node.ready ||
      i32[at + Fork.current] !== node.current
    );
  }

  /** The runs to make, one at a time. After each, call `absorb` before asking for the next. */
  *walk(): Generator<{ script: Schedule; exhaustive: ExhaustivePlan }> {
    yield { script: { turns: [], failures: [] }, exhaustive: { from: 0, budget: this.budget } };
    for (let node = this.path.at(-1); node; node = this.path.at(-1))
      yield { script: this.script(), exhaustive: { from: node.step, budget: budgetAfter(node) } };
  }

  /** Takes in the journal of the run that has just ended, with the kind of its finding, and moves on to the next untried move. */
  absorb(finding: string | undefined): void {
    const ending: Ending = i32[journal + Journal.ending];
    const forks = i32[journal + Journal.forks];
    const isLoop = ending === Ending.looping || ending === Ending.stalled;
    const spin = isLoop && this.reduces ? findSpin(forks) : -1;
    for (let i = 0; i < (spin < 0 ? forks : spin); i++) this.enter(i, forks);
    this.hasOverflowed ||= ending === Ending.overflow;
    let future = END;
    let unseen: number | undefined;
    if (ending === Ending.known) future = this.futures.all[i32[journal + Journal.note]];
    else if (spin >= 0) unseen = this.giveWay(spin, cutOfLoop(ending, finding));
    else if (ending === Ending.overflow) unseen = Cut.size;
    else if (isLoop) unseen = cutOfLoop(ending, finding);
    else if (finding) unseen = 0;
    if (unseen !== undefined) {
      future = unseenFuture(this.actors, unseen);
      // Whatever was cut off might have conflicted with the last step.
      (this.path.at(-1) as Node).footprint = ANYTHING;
    }
    if (this.firstForks === 0) this.firstForks = this.firstForksLeft = this.path.length;
    this.backtrack(future);
    this.firstForksLeft = Math.min(this.firstForksLeft, this.path.length);
  }

  private script(): Schedule {
    const script: Schedule = { turns: [], failures: [] };
    this.path.forEach(({ step, move }, i) => {
      // Step 0 is the start, which is no decision.
      const steps = (this.path[i + 1]?.step ?? step + 1) - Math.max(step, 1);
      const last = script.turns.at(-1);
      if (last?.[0] === move.actor) last[1] += steps;
      else if (steps > 0) script.turns.push([move.actor, steps]);
      for (const chance of move.failing) script.failures.push([move.actor, chance]);
    });
    return script;
  }

  private push(index: number): Node {
    const at = forkAt(index);
    const parent = this.path.at(-1);
    this.actors = Math.max(this.actors, 32 - Math.clz32(i32[at + Fork.ready]));
    const node: Node = {
      step: i32[at + Fork.step],
      state: [i32[at + Fork.state], i32[at + Fork.state + 1]],
      ready: i32[at + Fork.ready],
      current: i32[at + Fork.current],
      needed: i32[at + Fork.needed],
      round: i32[at + Fork.round],
      budget: parent ? budgetAfter(parent) : this.budget,
      move: { actor: i32[at + Fork.chosen], failing: [], preempts: false },
      footprint: NOTHING,
      pending: [],
      branches: [],
      asleep: parent && this.reduces ? asleepAfter(parent, i32[at + Fork.ready]) : [],
      slept: [],
      triesOthers: undefined,
      spins: false,
      cuts: 0,
    };
    this.path.push(node);
    return node;
  }

  /** A journal's first fork is the one that the script ended at. */
  private enter(index: number, forks: number): void {
    const at = forkAt(index);
    const node = (index === 0 && this.path.at(-1)) || this.push(index);
    const end = index + 1 < forks ? i32[forkAt(index + 1) + Fork.firstAccess] : i32[accessCount];
    node.footprint = this.footprints.read(i32[at + Fork.firstAccess], end);
    const { failing } = node.move;
    const first = failing.length > 0 ? failing[failing.length - 1] + 1 : i32[at + Fork.firstChance];
    for (let chance = first; chance < i32[at + Fork.endChance]; chance++) {
      if (failing.length === node.budget.failures) node.cuts |= Cut.failures;
      else node.pending.push({ ...node.move, failing: [...failing, chance] });
    }
  }

  /** Once is enough: on the same memory, another turn of the spinner's changes nothing. Returns the cuts. */
  private giveWay(index: number, cut: number): number {
    const node = this.push(index);
    const { round, ready } = node;
    const isAlone = ready === 1 << node.move.actor;
    if (this.path.some((other) => other.spins && other.round === round)) node.triesOthers = false;
    node.spins = true;
    // With nobody to wait for, only the fair tail has shown what comes after.
    return isAlone ? cut : 0;
  }

  private backtrack(last: Future): void {
    let future = last;
    for (let node = this.path.at(-1); node; node = this.path.at(-1)) {
      learn(node, future);
      if (node.pending.length === 0) node.triesOthers ??= this.tryOthers(node);
      const move = node.pending.pop();
      if (move) return void (node.move = move);
      future = this.leave(node);
    }
    this.cuts = future.cuts;
  }

  private tryOthers(node: Node): boolean {
    const [first] = node.branches;
    const { actor, footprint, beyond } = first;
    if (node.ready === 1 << actor) return true;
    if (this.reduces && mayGoFirst(node, first) && !conflict(footprint, beyond.before[actor] ?? NOTHING)) return false;
    const preempts = node.current >= 0 && !node.spins;
    if (preempts && node.budget.preemptions === 0) {
      node.cuts |= Cut.preemptions;
      return false;
    }
    for (const other of actorsIn(node.ready & ~(1 << actor)).reverse()) {
      const sleeper = node.asleep.find((branch) => branch.actor === other);
      if (sleeper) node.slept.push(sleeper);
      else node.pending.push({ actor: other, failing: [], preempts });
    }
    return true;
  }

  private leave(node: Node): Future {
    this.path.pop();
    const { budget, needed, triesOthers = false } = node;
    const future = futureOf([...node.branches, ...node.slept], this.actors, needed, triesOthers, node.cuts);
    if (!this.reduces || node.spins || node.step === 0) return future;
    // The walk mostly meets the states that it stored last, so little is lost.
    if (stateCount() >= this.room || this.futures.all.length >= MOST_FUTURES) this.forget();
    const covered = {
      preemptions: future.cuts & Cut.preemptions ? budget.preemptions : UNBOUNDED,
      failures: future.cuts & Cut.failures ? budget.failures : Limit.injections,
    };
    storeState(node.state[0], node.state[1], node.current, covered, this.futures.numberOf(future));
    return future;
  }

  private forget(): void {
    forgetStates();
    this.futures = new Futures();
  }
}
