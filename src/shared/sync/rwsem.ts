// A fair reader-writer semaphore: waiters queue in arrival order, and the lock is handed to the head of the queue.
import * as atomic from '../actor/atomic.js';
import { now } from '../actor/clock.js';
import { cpu, settings } from '../actor/cpu.js';
import { Hold } from '../actor/holds.js';
import { rawLock, rawUnlock } from '../actor/raw-lock.js';
import { takeLine, VIRTUAL } from '../actor/virtual-clock.js';
import { waitingFor, WaitMode } from '../actor/waits.js';
import { i32 } from '../arena/arena.js';
import { EINTR } from '../base/errno.js';
import { Actor, actorAt } from '../base/layout.js';
import { assertHeld, downgradeHeld, mightSleep, popHeld, pushHeld } from '../lockdep/held.js';
import { countWait } from '../lockdep/lock-stats.js';
import { mightLock } from '../lockdep/lockdep.js';
import { Ev } from '../log/events.js';
import { answer } from '../log/remarks.js';
import { retell } from '../log/trace.js';
import { nameOf } from '../memory/names.js';
import { coreStruct, useAsView, words } from '../memory/struct.js';
import { live } from '../memory/views.js';
import { point } from '../sched/point.js';
import { fatalSignalPending, waitOn, wakeActor } from '../sched/wait.js';
import { assertUnlocked, checkedSubclass, Lock } from './lock.js';
import { anySlotHolds, drainSlots, emptySlot, fillSlot, slotHolds } from './reader-slots.js';

/** The state word: two flags, and the number of readers above them. */
const enum State {
  writer = 1,
  queued = 2,
  reader = 4,
}

const enum Queue {
  lock = Lock.state + 1,
  /** The first waiter's id plus one. Guarded by Queue.lock, as are the waiters' links. */
  first,
  /** Readers may use their slots. Set by a counted reader, cleared by a writer. */
  spread,
}

const admits = (state: number, write: boolean): boolean =>
  write ? (state & ~State.queued) === 0 : (state & State.writer) === 0;
const share = (write: boolean): number => (write ? State.writer : State.reader);

function tryAcquire(at: number, write: boolean): boolean {
  if (VIRTUAL) takeLine(at);
  for (let state = 0; (state & State.queued) === 0 && admits(state, write);) {
    const seen = atomic.compareExchange(at + Lock.state, state, state + share(write));
    if (seen !== state) {
      state = seen;
      continue;
    }
    if (state !== 0 && !cpu.alone) Atomics.store(i32, at + Queue.spread, 1);
    return true;
  }
  return false;
}

function tryReaderSlot(at: number): boolean {
  if (i32[at + Queue.spread] === 0 || !slotHolds(0)) return false;
  fillSlot(at);
  // In this order: with no writer in sight, a set flag is one that the next writer will see.
  if ((Atomics.load(i32, at + Lock.state) & (State.writer | State.queued)) === 0 && i32[at + Queue.spread] !== 0)
    return true;
  emptySlot();
  return false;
}

/** For a writer that has the state word. If slot readers are not gone, it gives the word back. */
function excludeSlotReaders(at: number, gone: boolean): boolean {
  if (gone) i32[at + Queue.spread] = 0;
  else reduce(at, State.writer, State.writer);
  return gone;
}

/** Needs Queue.lock. While State.queued is set nobody else can acquire, so the state can only fall. */
function grantWaiters(at: number): void {
  while (i32[at + Queue.first] !== 0) {
    const id = i32[at + Queue.first] - 1;
    const waiter = actorAt(id);
    const write = i32[waiter + Actor.queueWrite] !== 0;
    if (!admits(atomic.load(at + Lock.state), write)) return;
    i32[at + Queue.first] = i32[waiter + Actor.queueNext];
    // The flag goes with the last grant: once granted, the waiter may unlock and free the rwsem.
    const last = i32[at + Queue.first] === 0;
    atomic.add(at + Lock.state, share(write) - (last ? State.queued : 0));
    atomic.store(waiter + Actor.queueGranted, 1);
    wakeActor(id, waiter + Actor.queueGranted);
  }
}

/** The link in the queue that holds `entry`; 0 finds the end. */
function linkTo(at: number, entry: number): number {
  let link = at + Queue.first;
  while (i32[link] !== entry) link = actorAt(i32[link] - 1) + Actor.queueNext;
  return link;
}

function leaveQueue(at: number): void {
  i32[linkTo(at, cpu.id + 1)] = i32[cpu.at + Actor.queueNext];
  if (i32[at + Queue.first] === 0) Atomics.and(i32, at + Lock.state, ~State.queued);
  else grantWaiters(at);
}

function acquireSlowly(at: number, label: number, write: boolean, killable: boolean): boolean {
  const since = settings.checks ? now() : 0;
  const granted = cpu.at + Actor.queueGranted;
  rawLock(at + Queue.lock);
  i32[granted] = i32[cpu.at + Actor.queueNext] = 0;
  i32[cpu.at + Actor.queueWrite] = write ? 1 : 0;
  i32[linkTo(at, 0)] = cpu.id + 1;
  Atomics.or(i32, at + Lock.state, State.queued);
  grantWaiters(at);
  rawUnlock(at + Queue.lock);

  while (atomic.load(granted) === 0) {
    if (killable && fatalSignalPending()) break;
    waitingFor(label, at, write ? WaitMode.writer : WaitMode.shared);
    waitOn(granted, 0, killable);
  }
  // Also waits until the granter is done with the rwsem.
  rawLock(at + Queue.lock);
  const acquired = i32[granted] !== 0;
  if (!acquired) leaveQueue(at);
  // Leaves no mark of the wait, by which exhaustive search would tell equal states apart.
  i32[granted] = i32[cpu.at + Actor.queueNext] = i32[cpu.at + Actor.queueWrite] = 0;
  rawUnlock(at + Queue.lock);
  if (settings.checks) countWait(label, since);
  return acquired;
}

/** The rest of an acquisition that met other holders. `counted` says that it has the state word already. */
function contend(at: number, label: number, write: boolean, killable: boolean, counted: boolean): boolean {
  if (!write && tryReaderSlot(at)) return true;
  if (!counted && !tryAcquire(at, write) && !acquireSlowly(at, label, write, killable)) return false;
  return !write || i32[at + Queue.spread] === 0 || excludeSlotReaders(at, drainSlots(at, label, killable));
}

/** @opaque */
function acquire(rwsem: Rwsem, write: boolean, subclass: number, killable: boolean): boolean {
  const label = i32[rwsem.$at + Lock.label] + subclass;
  point(write ? Ev.lock : Ev.lockShared, label, 0);
  if (settings.tracing) retell(`lock ${nameOf(rwsem)}${write ? '' : ' (read)'}`);
  const at = live(rwsem);
  if (settings.checks) {
    mightSleep();
    mightLock(label);
  }
  if (VIRTUAL && i32[at + Queue.spread] === 0) takeLine(at);
  const quick = i32[at + Queue.spread] === 0 && atomic.compareExchange(at + Lock.state, 0, share(write)) === 0;
  // A reader may have come, set the flag and gone between those two steps.
  if (!(quick && (!write || i32[at + Queue.spread] === 0)) && !contend(at, label, write, killable, quick)) return false;
  if (settings.checks) pushHeld(at, label, write ? Hold.exclusive : Hold.shared);
  return true;
}

function attempt(rwsem: Rwsem, write: boolean): boolean {
  const label = i32[rwsem.$at + Lock.label];
  point(Ev.trylock, label, 0);
  if (settings.tracing) retell(`trylock ${nameOf(rwsem)}`);
  const at = live(rwsem);
  if (!tryAcquire(at, write)) return false;
  if (write && i32[at + Queue.spread] !== 0 && !excludeSlotReaders(at, !anySlotHolds(at))) return false;
  if (settings.checks) pushHeld(at, label, write ? Hold.exclusive : Hold.shared);
  return true;
}

/** Gives up `amount` of the state word. With waiters it does so under the queue lock, which they pass through. */
function reduce(at: number, amount: number, guess: number): void {
  for (let state = guess; (state & State.queued) === 0;) {
    const seen = atomic.compareExchange(at + Lock.state, state, state - amount);
    if (seen === state) return;
    state = seen;
  }
  rawLock(at + Queue.lock);
  atomic.add(at + Lock.state, -amount);
  grantWaiters(at);
  rawUnlock(at + Queue.lock);
}

/** @opaque */
function release(rwsem: Rwsem, write: boolean): void {
  const label = i32[rwsem.$at + Lock.label];
  point(write ? Ev.unlock : Ev.unlockShared, label, 0);
  const at = live(rwsem);
  if (settings.checks) popHeld(at, label, write ? Hold.exclusive : Hold.shared);
  if (VIRTUAL && (write || !slotHolds(at))) takeLine(at);
  if (!write && slotHolds(at)) emptySlot();
  else if (atomic.compareExchange(at + Lock.state, share(write), 0) !== share(write))
    reduce(at, share(write), i32[at + Lock.state]);
}

export class Rwsem extends coreStruct('rwsem', { state: words(4) }, { isLock: true, beforeFree: assertUnlocked }) {
  static {
    useAsView(this);
  }

  downRead(): void {
    acquire(this, false, 0, false);
  }

  downWrite(): void {
    acquire(this, true, 0, false);
  }

  downReadNested(subclass: number): void {
    acquire(this, false, checkedSubclass(subclass), false);
  }

  downWriteNested(subclass: number): void {
    acquire(this, true, checkedSubclass(subclass), false);
  }

  /** Returns 0, or -EINTR without the lock. */
  downReadKillable(): number {
    return acquire(this, false, 0, true) ? 0 : answer('downReadKillable', -EINTR);
  }

  downWriteKillable(): number {
    return acquire(this, true, 0, true) ? 0 : answer('downWriteKillable', -EINTR);
  }

  downReadTrylock(): boolean {
    return attempt(this, false);
  }

  downWriteTrylock(): boolean {
    return attempt(this, true);
  }

  upRead(): void {
    release(this, false);
  }

  upWrite(): void {
    release(this, true);
  }

  downgradeWrite(): void {
    const label = i32[this.$at + Lock.label];
    point(Ev.unlock, label, 0);
    const at = live(this);
    if (settings.checks) downgradeHeld(at, label);
    reduce(at, State.writer - State.reader, State.writer);
  }

  assertHeld(): void {
    assertHeld(live(this), i32[this.$at + Lock.label], false);
  }

  assertHeldWrite(): void {
    assertHeld(live(this), i32[this.$at + Lock.label], true);
  }
}
