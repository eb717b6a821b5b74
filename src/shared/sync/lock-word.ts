// The exclusive lock under spinlocks, mutexes and folio locks.
import * as atomic from '../actor/atomic.js';
import { now } from '../actor/clock.js';
import { settings } from '../actor/cpu.js';
import { MULTICORE } from '../actor/gate.js';
import { takeLine, VIRTUAL } from '../actor/virtual-clock.js';
import { waitingFor, WaitMode } from '../actor/waits.js';
import { countWait } from '../lockdep/lock-stats.js';
import { fatalSignalPending, waitOn, wakeOne } from '../sched/wait.js';

export const enum LockWord {
  free,
  held,
  contended,
}

const SPINS = MULTICORE ? 100 : 0;

export function tryTake(word: number): boolean {
  if (VIRTUAL) takeLine(word);
  return atomic.compareExchange(word, LockWord.free, LockWord.held) === (LockWord.free as number);
}

/** Waits for a lock that `tryTake` found held. Returns false if a fatal signal came first. */
export function takeSlowly(word: number, label: number, object: number, killable: boolean, owner: number = 0): boolean {
  const since = settings.checks ? now() : 0;
  let taken = false;
  for (let i = settings.controlled ? 0 : SPINS; i > 0 && !taken; i--) {
    taken = atomic.load(word) === (LockWord.free as number) && tryTake(word);
  }
  while (!taken && atomic.exchange(word, LockWord.contended) !== (LockWord.free as number)) {
    if (killable && fatalSignalPending()) return false;
    waitingFor(label, object, WaitMode.exclusive, owner);
    waitOn(word, LockWord.contended, killable);
    if (VIRTUAL) takeLine(word);
  }
  if (settings.checks) countWait(label, since);
  return true;
}

export function give(word: number): void {
  if (VIRTUAL) takeLine(word);
  if (atomic.exchange(word, LockWord.free) === (LockWord.contended as number)) wakeOne(word);
}
