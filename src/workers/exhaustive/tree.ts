// A depth-first walk of one program's schedules, as in CHESS (Musuvathi and Qadeer, PLDI 2007), with two reductions:
// - A state that has been explored with at least this budget is not explored again.
// - Nobody else is tried at a fork if the step taken there conflicts with nothing that the others did after it. That is
//   dynamic partial-order reduction (Flanagan and Godefroid, POPL 2005), judged on whole subtrees in place of single
//   runs. So it holds with stored states, and with a bound: moving that step to the front never adds a pre-emption.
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
import { findSpin } from './spins.js';

/** What lies beyond a state. */
interface Future {
  /** By actor: all that the others touched before they had to wait for it. Without this, that may be anything. */
  readonly others?: readonly Footprint[];
  readonly cuts: number;
}

const END: Future = { others: [], cuts: 0 };
const MOST_FUTURES = 1 << 15;

const keyOf = ({ others, cuts }: Future): string => `${cuts} ${others?.map(({ id }) => id).join()}`;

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
  /** What the first actor's moves touched, until it is settled whether the others need a try. */
  first?: Footprint;
  /** The first actor only spins from here, so it gives way for nothing, and the node is no state's summary. */
  spins?: boolean;
  others: Footprint[] | undefined;
  cuts: number;
}

const actorsIn = (mask: number): number[] =>
  Array.from({ length: 32 - Math.clz32(mask) }, (_, id) => id).filter((id) => mask & (1 << id));

const budgetAfter = ({ budget, move }: Node): Budget => ({
  preemptions: budget.preemptions === UNBOUNDED ? UNBOUNDED : budget.preemptions - Number(move.preempts),
  failures: budget.failures - move.failing.length,
});

export class Tree {
  private readonly footprints = new FootprintReader();
  /** By a stored state's note. */
  private futures: Future[] = [];
  /** Most futures come many times. By `keyOf`. */
  private readonly notes = new Map<string, number>();
  private lastNote = 0;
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

  /** Takes in the journal of the run that has just ended, and moves on to the next untried move. */
  absorb(hadFinding: boolean): void {
    const ending: Ending = i32[journal + Journal.ending];
    const forks = i32[journal + Journal.forks];
    const spin = ending === Ending.looping && this.reduces ? findSpin(forks) : -1;
    for (let i = 0; i < (spin < 0 ? forks : spin); i++) this.enter(i, forks);
    this.hasOverflowed ||= ending === Ending.overflow;
    let future = END;
    if (ending === Ending.known) future = this.futures[i32[journal + Journal.note]];
    else if (spin >= 0) future = this.giveWay(spin, hadFinding);
    else if (ending === Ending.overflow) future = { cuts: Cut.size };
    else if (ending === Ending.looping) future = { cuts: hadFinding ? 0 : Cut.retries };
    else if (hadFinding) future = { cuts: 0 };
    // Whatever a finding cut off might have conflicted with the last step.
    if (!future.others) (this.path.at(-1) as Node).footprint = ANYTHING;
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
      first: NOTHING,
      others: [],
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

  /** Once is enough: on the same memory, another turn of the spinner's changes nothing. */
  private giveWay(index: number, hadFinding: boolean): Future {
    const node = this.push(index);
    const { round, ready } = node;
    node.spins = true;
    const isAlone = ready === 1 << node.move.actor;
    if (this.path.some((other) => other !== node && other.spins && other.round === round)) node.first = undefined;
    // With nobody to wait for, only the fair tail has shown what comes after.
    return { cuts: isAlone && !hadFinding ? Cut.retries : 0 };
  }

  private backtrack(last: Future): void {
    let future = last;
    for (let node = this.path.at(-1); node; node = this.path.at(-1)) {
      this.learn(node, future);
      if (node.pending.length === 0 && node.first) this.tryOthers(node, node.first);
      const move = node.pending.pop();
      if (move) return void (node.move = move);
      future = this.leave(node);
    }
    this.cuts = future.cuts;
  }

  private learn(node: Node, { others, cuts }: Future): void {
    node.cuts |= cuts;
    node.first &&= union(node.first, node.footprint);
    if (!others || !node.others) return void (node.others = undefined);
    for (let id = 0; id < this.actors; id++) {
      const own = id === node.move.actor ? NOTHING : node.footprint;
      node.others[id] = union(node.others[id] ?? NOTHING, union(others[id] ?? NOTHING, own));
    }
  }

  private tryOthers(node: Node, first: Footprint): void {
    node.first = undefined;
    const { actor } = node.move;
    const preempts = node.current >= 0 && !node.spins;
    // Where a switch is free, putting the first actor's step before the others' could cost a pre-emption.
    const isCommutable = preempts || !(node.cuts & Cut.preemptions);
    const others = node.others ? (node.others[actor] ?? NOTHING) : ANYTHING;
    if (node.ready === 1 << actor || (this.reduces && isCommutable && !conflict(first, others))) return;
    if (preempts && node.budget.preemptions === 0) return void (node.cuts |= Cut.preemptions);
    for (const other of actorsIn(node.ready & ~(1 << actor)).reverse())
      node.pending.push({ actor: other, failing: [], preempts });
  }

  private leave(node: Node): Future {
    this.path.pop();
    const { cuts, budget, needed } = node;
    const future = { others: node.others?.map((footprint, id) => (needed & (1 << id) ? NOTHING : footprint)), cuts };
    if (!this.reduces || node.spins || node.step === 0) return future;
    // The walk mostly meets the states that it stored last, so little is lost.
    if (stateCount() >= this.room || this.futures.length >= MOST_FUTURES) this.forget();
    const covered = {
      preemptions: cuts & Cut.preemptions ? budget.preemptions : UNBOUNDED,
      failures: cuts & Cut.failures ? budget.failures : Limit.injections,
    };
    storeState(...node.state, node.current, covered, this.noteOf(future));
    return future;
  }

  private noteOf(future: Future): number {
    const last = this.futures[this.lastNote] as Future | undefined;
    const isSame = last?.cuts === future.cuts && last.others?.length === future.others?.length;
    if (isSame && future.others?.every((footprint, id) => footprint === last.others?.[id])) return this.lastNote;
    const key = keyOf(future);
    if (!this.notes.has(key)) this.notes.set(key, this.futures.push(future) - 1);
    return (this.lastNote = this.notes.get(key) as number);
  }

  private forget(): void {
    forgetStates();
    this.futures = [];
    this.notes.clear();
  }
}
