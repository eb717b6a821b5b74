// Lockdep across runs. A run's orders are joined to the earlier ones once it has ended clean, so that a run never
// depends on those before it, and a cycle between runs cuts none short. A run with a finding teaches nothing.
import type { Finding } from '../../shared/base/finding.js';
import { takenOrders } from '../../shared/lockdep/graph.js';
import type { Schedule } from '../../shared/sched/schedule.js';
import {
  canBeShown,
  classesOf,
  findingOfCycle,
  type Lesson,
  OrderBook,
  placeIn,
  type Run,
} from '../program/lessons.js';
import type { Program } from '../program/vocabulary.js';
import type { Part } from '../search/batch.js';

/** A finding with all that it takes to have it again. */
export interface Catch {
  finding: Finding;
  program: Program;
  schedule: Schedule;
  /** For a cycle between runs: its classes, and the runs that took its other orders. */
  across?: Across;
  /** If it is told from others of its title by this, which shrinking must then keep. */
  origin?: string;
  /** For a generated program: its scenes as far as the run got. */
  parts?: Part[];
}

export interface Across {
  classes: string[];
  earlier: Run[];
}

/** Undefined if only a free run has taken one of the orders. */
export function catchOfCycle(cycle: Lesson[]): Catch | undefined {
  const last = cycle[cycle.length - 1].run;
  if (!last || !cycle.every(canBeShown)) return undefined;
  const earlier = [...new Set(cycle.flatMap(({ run }) => (run && run !== last ? [run] : [])))];
  const { program, schedule } = last;
  return { finding: findingOfCycle(cycle), program, schedule, across: { classes: classesOf(cycle), earlier } };
}

export class History {
  /** The orders that this job has met, and need not look at again. */
  readonly familiar = new Set<number>();
  private readonly book: OrderBook;

  /** With `only`, it looks for runs that show the cycle through those classes, and for no other. */
  constructor(
    lessons: readonly Lesson[] = [],
    private readonly only?: readonly string[],
  ) {
    this.book = new OrderBook(
      only
        ? lessons.filter((one) => placeIn(only, one) >= 0 && canBeShown(one)).map((one) => ({ ...one, closes: false }))
        : lessons,
    );
  }

  get lessons(): Lesson[] {
    return this.book.lessons;
  }

  /** Learns from the clean run that has just ended, and gives the cycles that this closes. */
  *absorb(describeRun?: () => Run): Generator<Lesson[]> {
    const fresh = takenOrders(this.familiar);
    const run = fresh.length > 0 ? describeRun?.() : undefined;
    for (const [pair, order] of fresh) {
      this.familiar.add(pair);
      const cycle = this.learn(order.actor === undefined ? order : { ...order, run });
      if (cycle) yield cycle;
    }
  }

  /** Returns the cycle that the order closes. */
  learn(lesson: Lesson): Lesson[] | undefined {
    return this.only && placeIn(this.only, lesson) < 0 ? undefined : this.book.learn(lesson);
  }
}
