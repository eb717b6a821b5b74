// A waiter spins briefly and then parks, since the host may have fewer cores than the machine has actors.
import * as atomic from '../actor/atomic.js';
import { cpu, settings } from '../actor/cpu.js';
import { Hold } from '../actor/holds.js';
import { i32 } from '../arena/arena.js';
import { assertHeld, popHeld, pushHeld } from '../lockdep/held.js';
import { mightLock } from '../lockdep/lockdep.js';
import { Ev } from '../log/events.js';
import { retell } from '../log/trace.js';
import { nameOf } from '../memory/names.js';
import { coreStruct, useAsView, words } from '../memory/struct.js';
import { live } from '../memory/views.js';
import { point } from '../sched/point.js';
import { give, takeSlowly, tryTake } from './lock-word.js';
import { assertUnlocked, checkedSubclass, Lock } from './lock.js';
import { afterSpinUnlock, beforeSpinLock, beforeSpinUnlock } from './rcu.js';

/** @opaque */
function acquire(at: number, label: number): void {
  if (settings.checks) mightLock(label);
  if (!tryTake(at + Lock.state)) takeSlowly(at + Lock.state, label, at, false);
  cpu.atomicDepth++;
  if (settings.checks) pushHeld(at, label, Hold.spinning);
}

/** @opaque */
function release(at: number): void {
  if (settings.checks) popHeld(at, i32[at + Lock.label], Hold.spinning);
  cpu.atomicDepth--;
  give(at + Lock.state);
}

/** For locks that are not in a struct, such as a page table's. */
export function spinLockAt(at: number, subclass: number = 0): void {
  point(Ev.spinLock, i32[at + Lock.label], 0);
  acquire(at, i32[at + Lock.label] + subclass);
}

export function spinUnlockAt(at: number): void {
  point(Ev.spinUnlock, i32[at + Lock.label], 0);
  release(at);
}

export class Spinlock extends coreStruct('spinlock', { word: words(1) }, { isLock: true, beforeFree: assertUnlocked }) {
  static {
    useAsView(this);
  }

  lock(): void {
    const label = i32[this.$at + Lock.label];
    point(Ev.spinLock, label, 0);
    beforeSpinLock();
    acquire(live(this), label);
  }

  /** Takes a second lock of the same class; the subclass tells lockdep that the order is fixed. */
  lockNested(subclass: number): void {
    const label = i32[this.$at + Lock.label];
    point(Ev.spinLock, label, 0);
    beforeSpinLock();
    acquire(live(this), label + checkedSubclass(subclass));
  }

  trylock(): boolean {
    const label = i32[this.$at + Lock.label];
    point(Ev.trylock, label, 0);
    if (settings.tracing) retell(`trylock ${nameOf(this)}`);
    if (!tryTake(live(this) + Lock.state)) return false;
    beforeSpinLock();
    // The barrier that `beforeSpinLock` needs after it.
    atomic.add(this.$at + Lock.state, 0);
    cpu.atomicDepth++;
    if (settings.checks) pushHeld(this.$at, label, Hold.spinning);
    return true;
  }

  unlock(): void {
    point(Ev.spinUnlock, i32[this.$at + Lock.label], 0);
    const at = live(this);
    beforeSpinUnlock();
    release(at);
    afterSpinUnlock();
  }

  assertHeld(): void {
    assertHeld(live(this), i32[this.$at + Lock.label], true);
  }
}
