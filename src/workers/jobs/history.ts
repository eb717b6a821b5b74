// Lockdep across runs. A run's orders are joined to the earlier ones once it has ended clean, so that a run never
// depends on those before it, and a cycle between runs cuts none short. A run with a finding teaches nothing.
import { takenOrders } from '../../shared/lockdep/graph.js';
import { type Lesson, OrderBook, type Run } from '../program/lessons.js';

/** The orders of the clean run that has just ended which were not familiar. They are from now on. */
export function freshOrders(familiar: Set<number>, describeRun?: () => Run): Lesson[] {
  const fresh = takenOrders(familiar);
  const run = fresh.length > 0 ? describeRun?.() : undefined;
  for (const [pair] of fresh) familiar.add(pair);
  return fresh.map(([, order]) => (order.actor === undefined ? order : { ...order, run }));
}

export class History {
  /** The orders that this job has met, and need not look at again. */
  readonly familiar = new Set<number>();
  private readonly book: OrderBook;

  constructor(lessons: readonly Lesson[] = []) {
    this.book = new OrderBook(lessons);
  }

  get lessons(): Lesson[] {
    return this.book.lessons;
  }

  /** Learns from the clean run that has just ended, and gives the cycles that this closes. */
  absorb(describeRun?: () => Run): Lesson[][] {
    return this.book.learnAll(freshOrders(this.familiar, describeRun));
  }
}
