import { now } from '../actor/clock.js';
import { settings } from '../actor/cpu.js';
import { rawLock, rawUnlock } from '../actor/raw-lock.js';
import { i32 } from '../arena/arena.js';
import { EINTR } from '../base/errno.js';
import { mightSleep } from '../lockdep/held.js';
import { Ev } from '../log/events.js';
import { answer } from '../log/remarks.js';
import { retell } from '../log/trace.js';
import { Header } from '../memory/layouts.js';
import { nameOf } from '../memory/names.js';
import { coreStruct, useAsView, words } from '../memory/struct.js';
import { live } from '../memory/views.js';
import { point } from '../sched/point.js';
import { type WaitOptions, waitUntil, wakeWaiters } from './wait-queue.js';

const enum Slot {
  /** Keeps a waiter from returning, and freeing the completion, while the completer is still inside. */
  lock = Header.WORDS,
  done,
  waiters,
}

const FOR_ALL = -1;

/** Applies `change` to the count and returns the old one. */
function update(completion: Completion, change: (done: number) => number, wake: boolean): number {
  const at = live(completion);
  rawLock(at + Slot.lock);
  const done = i32[at + Slot.done];
  i32[at + Slot.done] = change(done);
  if (wake) wakeWaiters(at + Slot.waiters);
  rawUnlock(at + Slot.lock);
  return done;
}

function signal(completion: Completion, call: string, change: (done: number) => number): void {
  point(Ev.write, i32[completion.$at + Header.label], 0);
  if (settings.tracing) retell(`${call} ${nameOf(completion)}`);
  update(completion, change, true);
}

const takeOne = (done: number): number => (done > 0 ? done - 1 : done);

/** Whether a wait would end at once. With `consumes` it counts as that wait. */
export function pollCompletion(completion: Completion, consumes: boolean): boolean {
  point(consumes ? Ev.write : Ev.read, i32[completion.$at + Header.label], 0);
  if (settings.tracing) retell(`look at ${nameOf(completion)}`);
  return update(completion, consumes ? takeOne : (done) => done, false) !== 0;
}

/** @opaque */
export function awaitCompletion(completion: Completion, options: WaitOptions): boolean {
  mightSleep();
  const name = i32[completion.$at + Header.label];
  point(Ev.write, name, 0);
  if (settings.tracing) retell(`await ${nameOf(completion)}`);
  const consume = (): boolean => update(completion, takeOne, false) !== 0;
  return waitUntil(completion.$at + Slot.waiters, name, consume, options);
}

export class Completion extends coreStruct('completion', { state: words(3) }) {
  static {
    useAsView(this);
  }

  /** Lets one waiter through, now or later. */
  complete(): void {
    signal(this, 'complete', (done) => (done === FOR_ALL ? done : done + 1));
  }

  completeAll(): void {
    signal(this, 'completeAll', () => FOR_ALL);
  }

  reinit(): void {
    signal(this, 'reinit', () => 0);
  }

  wait(): void {
    awaitCompletion(this, {});
  }

  /** Returns 0, or -EINTR. */
  waitKillable(): number {
    return awaitCompletion(this, { killable: true }) ? 0 : answer('waitKillable', -EINTR);
  }

  /** Returns whether it completed in time. */
  waitTimeout(milliseconds: number): boolean {
    return awaitCompletion(this, { deadline: now() + milliseconds * 1000 });
  }
}
