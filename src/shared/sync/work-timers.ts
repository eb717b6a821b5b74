// Delayed work that waits for its time. One actor keeps all the timers, and lasts for as long as there are any.
import * as atomic from '../actor/atomic.js';
import { now } from '../actor/clock.js';
import { WaitMode } from '../actor/waits.js';
import { f64, i32, staticWords } from '../arena/arena.js';
import { label, labelName } from '../arena/labels.js';
import { report } from '../log/report.js';
import { addressOf, Header } from '../memory/layouts.js';
import { defineRole, join, spawn } from '../sched/actors.js';
import { announceWork, append, enqueue, expectWork, inPool, Item, linkWhere, Pending, unlink } from './kworkers.js';
import { waitUntil, wakeWaiters } from './wait-queue.js';

const TIMERS = label('a timer');
/** Work may delay other work, but a chain of more than this many has no end. */
const MAX_LAST_ROUNDS = 16;

// The first two are guarded by the pool's lock.
const timers = staticWords(4);
const hasKeeper = timers + 1;
const changed = timers + 2;
const keepers = timers + 3;

/** A Work's time is the double after its other words. */
export const WORK_WORDS = Item.WORDS + 2;
const dueAt = (at: number): number => (at + Header.WORDS + Item.WORDS) >> 1;

/** Needs the pool's lock, as does the next. Call `timersChanged` after dropping it. */
export function startTimer(at: number, due: number): void {
  f64[dueAt(at)] = due;
  append(at, Pending.delayed, timers);
  expectWork(1);
}

export function stopTimer(at: number): void {
  unlink(linkWhere((other) => other === at, timers));
  expectWork(-1);
}

function waitingItems(): number[] {
  const items: number[] = [];
  for (let next = i32[timers]; next !== 0; next = i32[addressOf(next) + Item.next]) items.push(addressOf(next));
  return items.sort((a, b) => f64[dueAt(a)] - f64[dueAt(b)]);
}

/** Needs the pool's lock. */
export function hasDelayed(queue: number): boolean {
  return waitingItems().some((at) => i32[at + Item.queue] === queue);
}

function expire(time: number): void {
  inPool(() => {
    for (const at of waitingItems().filter((item) => f64[dueAt(item)] <= time)) {
      stopTimer(at);
      enqueue(at);
    }
  });
  announceWork();
}

function earliest(): number {
  return Math.min(...waitingItems().map((at) => f64[dueAt(at)]));
}

const KEEPER = defineRole('timer', () => {
  for (;;) {
    const due = inPool(() => {
      i32[hasKeeper] = i32[timers] === 0 ? 0 : 1;
      return earliest();
    });
    if (due === Infinity) return;
    const isOver = (): boolean => now() >= due || inPool(earliest) !== due;
    waitUntil(changed, TIMERS, isOver, { deadline: due, isTimer: true, mode: WaitMode.idle });
    expire(now());
  }
});

export function timersChanged(): void {
  const needsKeeper = inPool(() => i32[timers] !== 0 && atomic.exchange(hasKeeper, 1) === 0);
  if (needsKeeper) spawn(KEEPER, -1, 0, keepers);
  wakeWaiters(changed);
}

/** For the end of a run: what is still delayed runs now. `settle` waits for all that this sets going. */
export function runOutTimers(settle: () => void): void {
  for (let round = 0; ; round++) {
    settle();
    const left = inPool(() => i32[timers] && i32[addressOf(i32[timers]) + Item.function]);
    if (left === 0 && atomic.load(keepers) === 0) return;
    if (left === 0) join(keepers);
    else if (round < MAX_LAST_ROUNDS) {
      expire(Infinity);
      wakeWaiters(changed);
    } else
      report(
        'leak',
        `${labelName(left)} is never cancelled`,
        'It still delays itself anew after every file has been closed and the driver has gone. End it with cancelSync.',
        { actor: undefined },
      );
  }
}
