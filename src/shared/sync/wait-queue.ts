import { now } from '../actor/clock.js';
import { cpu, settings } from '../actor/cpu.js';
import { excuse } from '../actor/excuses.js';
import { naming } from '../actor/naming.js';
import { waitingFor, WaitMode } from '../actor/waits.js';
import { i32 } from '../arena/arena.js';
import { EINTR } from '../base/errno.js';
import { mightSleep } from '../lockdep/held.js';
import { Ev } from '../log/events.js';
import { answer, remark } from '../log/remarks.js';
import { retell } from '../log/trace.js';
import { Header } from '../memory/layouts.js';
import { nameOf } from '../memory/names.js';
import { coreStruct, useAsView, words } from '../memory/struct.js';
import { live } from '../memory/views.js';
import { point } from '../sched/point.js';
import { fatalSignalPending, waitOn, wakeAll } from '../sched/wait.js';

/** A wait word counts wake-ups in its upper bits. */
const enum Word {
  awaited = 1,
  wakeup = 2,
}

export interface WaitOptions {
  killable?: boolean;
  deadline?: number;
  /** The deadline is what is waited for, so a schedule may let it come at any step. */
  isTimer?: boolean;
  mode?: WaitMode;
  /** What the awaited actor lists as held, for the wait-for graph. */
  object?: number;
  owner?: number;
}

/** Sleeps until the condition holds; false if a signal or the deadline came first. */
export function waitUntil(word: number, name: number, condition: () => boolean, options: WaitOptions = {}): boolean {
  return condition() || sleepUntil(word, name, condition, options);
}

function sleepUntil(word: number, name: number, condition: () => boolean, options: WaitOptions): boolean {
  const { killable = false, deadline = Infinity, mode = WaitMode.event, object = word, owner = 0 } = options;
  for (;;) {
    // Announce first, then test: a waker makes the condition true first, then looks for the announcement.
    const seen = Atomics.or(i32, word, Word.awaited) | Word.awaited;
    if (condition()) return true;
    if (killable && fatalSignalPending()) return false;
    if (deadline !== Infinity && now() >= deadline) {
      excuse();
      if (settings.tracing) remark('error', `the wait for ${naming.at(object, name)} times out`);
      return false;
    }
    waitingFor(name, object, mode, owner);
    waitOn(word, seen, killable, deadline, options.isTimer);
  }
}

export function wakeWaiters(word: number): void {
  // A read-modify-write, so that the plain stores which made the condition true are ordered before it.
  let seen = Atomics.or(i32, word, 0);
  if ((seen & Word.awaited) === 0) return;
  // In one step: were the flag to go and come back with the count unmoved, a sleeper would miss the change.
  for (let before = ~seen; before !== seen;) {
    before = seen;
    seen = Atomics.compareExchange(i32, word, before, (before + Word.wakeup) & ~Word.awaited);
  }
  wakeAll(word);
}

function wait(queue: WaitQueue, condition: () => boolean, options: WaitOptions): boolean {
  mightSleep();
  const name = i32[queue.$at + Header.label];
  point(Ev.read, name, 0);
  if (settings.tracing) retell(`waitEvent on ${nameOf(queue)}`);
  if (live(queue) !== 0 && condition()) return true;
  // From here the task is no longer TASK_RUNNING, and a nested sleep would lose that.
  const prepared = (): boolean => {
    cpu.atomicDepth++;
    cpu.inWaitCondition = true;
    const met = live(queue) !== 0 && condition();
    cpu.inWaitCondition = false;
    cpu.atomicDepth--;
    return met;
  };
  return sleepUntil(queue.word, name, prepared, options);
}

export class WaitQueue extends coreStruct('wait_queue', { word: words(1) }) {
  static {
    useAsView(this);
  }

  waitEvent(condition: () => boolean): void {
    wait(this, condition, {});
  }

  /** Returns 0, or -EINTR. */
  waitEventKillable(condition: () => boolean): number {
    return wait(this, condition, { killable: true }) ? 0 : answer('waitEventKillable', -EINTR);
  }

  /** Returns whether the condition came true in time. */
  waitEventTimeout(condition: () => boolean, milliseconds: number): boolean {
    return wait(this, condition, { deadline: now() + milliseconds * 1000 });
  }

  wakeUpAll(): void {
    point(Ev.write, i32[this.$at + Header.label], 0);
    if (settings.tracing) retell(`wake up ${nameOf(this)}`);
    live(this);
    wakeWaiters(this.word);
  }
}
