// Runs tasks side by side on a crew, and gives their results in the order of the tasks. A caller that decides only by
// those results comes to the same end with any number of machines.
import type { Crew } from './crew.js';
import type { Lab } from './lab.js';

export interface Work<Task, Result> {
  /** Undefined while there is none. It is asked again after each result. */
  next(): Task | undefined;
  run(lab: Lab, task: Task): Promise<Result>;
  /** Whether the caller may have more to run when it gets this result. The lab then waits for that. */
  needsLab(result: Result): boolean;
}

export interface Done<Task, Result> {
  task: Task;
  result: Result;
  /** It is the caller's to use only if `needsLab` said so. A caller may stop only at such a result. */
  lab: Lab;
  /** Takes what the task did out of the crew's figures. */
  discard(): void;
}

interface Begun<Task, Result> {
  task: Task;
  lab: Lab;
  result: Promise<Result>;
  /** The lab's counters; `after` once the task has ended. */
  before: number[];
  after?: number[];
  isHeld: boolean;
}

/** Tasks that are asked for ahead of a free lab. So many labs open at once. */
const MOST_WAITING = 4;

export async function* inOrder<Task, Result>(crew: Crew, work: Work<Task, Result>): AsyncGenerator<Done<Task, Result>> {
  const waiting: Task[] = [];
  const begun: Begun<Task, Result>[] = [];
  let isPaused = false;
  let headStart = crew.headStart > 0 ? setTimeout(endHeadStart, crew.headStart) : undefined;
  let failure: { error: unknown } | undefined;
  const fail = (error: unknown): void => void (failure ??= { error });

  function begin(task: Task, lab: Lab): void {
    const before = lab.counters();
    const one: Begun<Task, Result> = { task, lab, before, isHeld: true, result: work.run(lab, task) };
    one.result = one.result.then((result) => {
      one.after = lab.counters();
      one.isHeld = work.needsLab(result);
      if (!one.isHeld) crew.giveBack(lab);
      pump();
      return result;
    });
    // A failure counts only when its turn comes, as an earlier task may end the work.
    one.result.catch(() => undefined);
    begun.push(one);
  }

  /** Says whether there was one. */
  function askForTask(): boolean {
    try {
      const task = isPaused || failure ? undefined : work.next();
      return task !== undefined && waiting.push(task) > 0;
    } catch (error) {
      fail(error);
      return false;
    }
  }

  function pump(): void {
    for (let lab: Lab | undefined; !isPaused && !failure && (lab = crew.take());) {
      if (waiting.length === 0 && !askForTask()) return crew.giveBack(lab);
      begin(waiting.shift() as Task, lab);
    }
    // Making a task takes time, so the labs get theirs first.
    setImmediate(lookAhead);
  }

  function lookAhead(): void {
    const hasMore = waiting.length < MOST_WAITING && askForTask();
    try {
      if (!isPaused && !headStart) crew.grow(waiting.length, pump, fail);
      if (hasMore) pump();
    } catch (error) {
      fail(error);
    }
  }

  function endHeadStart(): void {
    headStart = undefined;
    lookAhead();
  }

  const discard = ({ lab, before, after }: Begun<Task, Result>): void => crew.discount(before, after ?? lab.counters());

  try {
    for (pump(); begun.length > 0; pump()) {
      const one = begun.shift() as Begun<Task, Result>;
      const result = await one.result;
      isPaused = one.isHeld;
      yield { task: one.task, result, lab: one.lab, discard: () => discard(one) };
      isPaused = false;
      if (one.isHeld) crew.giveBack(one.lab);
    }
    if (failure) throw failure.error;
  } finally {
    isPaused = true;
    clearTimeout(headStart);
    await Promise.all(begun.filter(({ after }) => !after).map(({ lab }) => lab.close()));
    begun.forEach(discard);
  }
}
