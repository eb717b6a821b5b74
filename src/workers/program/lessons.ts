// What lockdep remembers from run to run. It is plain data, so the main thread carries it between jobs and a soak stores it.
import type { Finding } from '../../shared/base/finding.js';
import { describeCycle, type LockOrder } from '../../shared/base/lock-order.js';
import type { MachineSettings } from '../../shared/base/settings.js';
import type { Schedule } from '../../shared/sched/schedule.js';
import type { Program } from './vocabulary.js';

/** All that it takes to have a controlled run again. */
export interface Run {
  program: Program;
  schedule: Schedule;
  machine: MachineSettings;
}

export interface Lesson<R = Run> extends LockOrder {
  /** A clean run that took this order. A free run leaves none. */
  run?: R;
  /** It closed a cycle. Later cycles do not go through it, as they would tell of the same fault again. */
  closes?: boolean;
}

export const keyOfOrder = ({ from, to }: LockOrder): string => JSON.stringify([from, to]);

export const classesOf = (cycle: readonly LockOrder[]): string[] => cycle.map(({ from }) => from);

/** Where the order is in the cycle through these classes, or -1. */
export function placeIn(classes: readonly string[], { from, to }: LockOrder): number {
  const place = classes.indexOf(from);
  return place >= 0 && classes[(place + 1) % classes.length] === to ? place : -1;
}

export const canBeShown = ({ actor, run }: Lesson<unknown>): boolean => actor === undefined || run !== undefined;

/** For a cycle that was noticed after its last run had ended. */
export function findingOfCycle(cycle: readonly Lesson<unknown>[]): Finding {
  const { actor, site, run } = cycle[cycle.length - 1];
  const links = cycle.map((lesson) => ({ ...lesson, earlier: run !== undefined && lesson.run !== run }));
  const told = describeCycle(links);
  const rule = `${told.rule} No one run took all of these orders.`;
  return { ...told, rule, actor, site: site || undefined, actors: [], events: [] };
}

export class OrderBook<R = Run> {
  private readonly byKey: Map<string, Lesson<R>>;

  constructor(lessons: readonly Lesson<R>[] = []) {
    this.byKey = new Map(lessons.map((lesson) => [keyOfOrder(lesson), lesson]));
  }

  get lessons(): Lesson<R>[] {
    return [...this.byKey.values()];
  }

  /** If so, it can close no cycle. */
  knows(lesson: Lesson<R>): boolean {
    return this.byKey.has(keyOfOrder(lesson));
  }

  /** Returns the shortest cycle that a new order closes, with that order last. */
  learn(lesson: Lesson<R>): Lesson<R>[] | undefined {
    const key = keyOfOrder(lesson);
    const old = this.byKey.get(key);
    if (old) {
      if (!canBeShown(old) && lesson.run) this.byKey.set(key, { ...lesson, closes: old.closes });
      return undefined;
    }
    const back = this.pathBetween(lesson.to, lesson.from);
    this.byKey.set(key, back ? { ...lesson, closes: true } : lesson);
    return back && [...back, lesson];
  }

  learnAll(lessons: readonly Lesson<R>[]): Lesson<R>[][] {
    return lessons.map((lesson) => this.learn(lesson)).filter((cycle) => cycle !== undefined);
  }

  private pathBetween(start: string, goal: string): Lesson<R>[] | undefined {
    const paths = new Map<string, Lesson<R>[]>([[start, []]]);
    for (const [from, path] of paths) {
      for (const lesson of this.byKey.values())
        if (lesson.from === from && !lesson.closes && !paths.has(lesson.to)) paths.set(lesson.to, [...path, lesson]);
    }
    return paths.get(goal);
  }
}
