// Work and delayed work, as drivers see them.
import { now } from '../actor/clock.js';
import { settings } from '../actor/cpu.js';
import { assertSynchronous } from '../actor/running-driver.js';
import { i32 } from '../arena/arena.js';
import { labelName, lockLabel } from '../arena/labels.js';
import { Actor } from '../base/layout.js';
import { mightSleep } from '../lockdep/held.js';
import { mightLock } from '../lockdep/lockdep.js';
import { Ev } from '../log/events.js';
import { report } from '../log/report.js';
import { retell } from '../log/trace.js';
import { Header } from '../memory/layouts.js';
import { coreStruct, useAsView, words } from '../memory/struct.js';
import { lifeOf, live } from '../memory/views.js';
import { point } from '../sched/point.js';
import {
  announceWork,
  awaitPool,
  dequeue,
  describeWork,
  enqueue,
  inPool,
  Item,
  Pending,
  poolChanged,
  Queue,
  runnerOf,
  type WorkFunction,
  workFunctions,
} from './kworkers.js';
import { startTimer, stopTimer, timersChanged, WORK_WORDS } from './work-timers.js';
import { checkFlush, flagsOf, openQueue, type Workqueue } from './workqueue.js';

/** `run` is called with the running driver as `this`. */
export function workFunction<Driver = unknown>(name: string, run: (this: Driver, work: Work) => void): WorkFunction {
  assertSynchronous(name, run);
  const id = lockLabel(`work ${name}`);
  workFunctions.set(id, run);
  return { id } as WorkFunction;
}

function assertNotQueued(at: number): void {
  if (i32[at + Item.pending] === 0) return;
  const name = labelName(i32[at + Item.function]);
  report(
    'use-after-free',
    `${name} was freed while queued`,
    'A kworker would run it on freed memory. Cancel or flush it first.',
    { related: lifeOf(i32[at]) },
  );
}

function enter(work: Work, call: string): number {
  point(Ev.write, i32[work.$at + Header.label], 0);
  if (settings.tracing)
    retell(`${call} ${describeWork(work)}${i32[work.$at + Item.pending] !== 0 ? ', which is pending' : ''}`);
  const id = i32[live(work) + Item.function];
  if (id === 0) report('api-misuse', 'work used before init', 'A work item needs init() before anything else.');
  return id;
}

const pendingOf = (work: Work): Pending => i32[live(work) + Item.pending];

/** Needs the pool's lock. Returns whether it was pending. */
function withdraw(work: Work): boolean {
  const pending = pendingOf(work);
  if (pending === Pending.queued) dequeue(work.$at);
  if (pending === Pending.delayed) stopTimer(work.$at);
  return pending !== Pending.no;
}

/**
 * Needs the pool's lock.
 * @opaque
 */
function submit(work: Work, queue: number, milliseconds: number): boolean {
  if (pendingOf(work) !== Pending.no || i32[work.$at + Item.cancellers] !== 0) return false;
  i32[work.$at + Item.queue] = queue;
  if (milliseconds > 0) startTimer(work.$at, now() + milliseconds * 1000);
  else enqueue(work.$at);
  return true;
}

/** As in Linux, a wait is checked only if the item is queued or running. Returns its workqueue then, or else -1. */
function awaitedQueue(work: Work): number {
  return inPool(() => {
    if (pendingOf(work) === Pending.queued) return i32[work.$at + Item.queue];
    const runner = runnerOf(work.$ref);
    return runner === 0 ? -1 : i32[runner + Actor.workQueue];
  });
}

/** @opaque */
function cancel(work: Work, waits: boolean): boolean {
  if (waits) mightSleep();
  const id = enter(work, waits ? 'cancelSync' : 'cancel');
  let wasDelayed = false;
  const pending = inPool(() => {
    wasDelayed = pendingOf(work) === Pending.delayed;
    if (waits) i32[live(work) + Item.cancellers]++;
    return withdraw(work);
  });
  if (pending) poolChanged();
  if (wasDelayed) timersChanged();
  if (!waits) return pending;
  if (awaitedQueue(work) >= 0) mightLock(id);
  awaitPool(id, () => runnerOf(work.$ref) === 0, { object: work.$at });
  inPool(() => i32[live(work) + Item.cancellers]--);
  return pending;
}

export class Work extends coreStruct('work', { state: words(WORK_WORDS) }, { beforeFree: assertNotQueued }) {
  static {
    useAsView(this);
  }

  init(run: WorkFunction): void {
    if (!workFunctions.has(run?.id)) throw new TypeError('Work.init needs the result of workFunction()');
    if (pendingOf(this) !== Pending.no)
      report(
        'api-misuse',
        'work was initialised while queued',
        "That corrupts the queue's list. Cancel or flush it first.",
      );
    i32[this.$at + Item.function] = run.id;
  }

  /** With no `queue`, on the system's. Returns false if it was already pending, or is being cancelled. */
  queue(queue: Workqueue | null = null): boolean {
    enter(this, 'queue');
    const queued = inPool(() => submit(this, openQueue(queue), 0));
    if (queued) announceWork();
    return queued;
  }

  /** Waits for the last queueing so far to finish. */
  flush(): void {
    mightSleep();
    const id = enter(this, 'flush');
    const queue = awaitedQueue(this);
    if (queue < 0) return;
    checkFlush(queue);
    mightLock(id);
    // Such a queue may run nothing else until its present item is done.
    if (flagsOf(queue) & (Queue.memReclaim | Queue.ordered)) mightLock(i32[queue + Header.label]);
    const { $at: at, $ref: reference } = this;
    const ticket = inPool(() => i32[at + Item.ticket]);
    const finished = (): boolean => {
      const runner = runnerOf(reference);
      if (runner !== 0 && i32[runner + Actor.workTicket] <= ticket) return false;
      return (
        i32[at] !== reference || i32[at + Item.pending] !== (Pending.queued as number) || i32[at + Item.ticket] > ticket
      );
    };
    awaitPool(id, finished, { object: at });
  }

  /** Takes it off the queue without waiting for a run in progress. Returns whether it was pending. */
  cancel(): boolean {
    return cancel(this, false);
  }

  /** On return it is neither pending nor running, even if it queues itself. */
  cancelSync(): boolean {
    return cancel(this, true);
  }
}

function delay({ work }: DelayedWork, milliseconds: number, queue: Workqueue | null, moves: boolean): boolean {
  if (typeof milliseconds !== 'number' || !(milliseconds >= 0 && milliseconds < Infinity))
    throw new RangeError(`delayed work takes its delay in milliseconds first, not ${String(milliseconds)}`);
  enter(work, moves ? 'set the delay of' : 'delay');
  const result = inPool(() => {
    const wasPending = moves && withdraw(work);
    const queued = submit(work, openQueue(queue), milliseconds);
    return moves ? wasPending : queued;
  });
  timersChanged();
  announceWork();
  return result;
}

/** Its function is given `work`. The methods that it shares with Work do the same. */
export class DelayedWork extends coreStruct('delayed_work', { work: Work }, { shows: ['work'] }) {
  static {
    useAsView(this);
  }

  init(run: WorkFunction): void {
    this.work.init(run);
  }

  /** Work that is pending keeps its time. */
  queue(milliseconds: number, queue: Workqueue | null = null): boolean {
    return delay(this, milliseconds, queue, false);
  }

  /** Queues it, or changes its time. Returns whether it was pending. */
  mod(milliseconds: number, queue: Workqueue | null = null): boolean {
    return delay(this, milliseconds, queue, true);
  }

  /** Cuts the delay short. */
  flush(): void {
    const { work } = this;
    enter(work, 'end the delay of');
    const expired = inPool(
      () => pendingOf(work) === Pending.delayed && withdraw(work) && submit(work, i32[work.$at + Item.queue], 0),
    );
    if (expired) {
      timersChanged();
      announceWork();
    }
    work.flush();
  }

  cancel(): boolean {
    return cancel(this.work, false);
  }

  cancelSync(): boolean {
    return cancel(this.work, true);
  }
}
