import { settings } from '../actor/cpu.js';
import { Hold } from '../actor/holds.js';
import { i32 } from '../arena/arena.js';
import { EINTR } from '../base/errno.js';
import { assertHeld, mightSleep, popHeld, pushHeld } from '../lockdep/held.js';
import { mightLock } from '../lockdep/lockdep.js';
import { Ev } from '../log/events.js';
import { answer } from '../log/remarks.js';
import { retell } from '../log/trace.js';
import { nameOf } from '../memory/names.js';
import { coreStruct, useAsView, words } from '../memory/struct.js';
import { live } from '../memory/views.js';
import { point } from '../sched/point.js';
import { give, takeSlowly, tryTake } from './lock-word.js';
import { assertUnlocked, checkedSubclass, Lock } from './lock.js';

function waitFor(mutex: Mutex, label: number, killable: boolean): boolean {
  return takeSlowly(mutex.$at + Lock.state, label, mutex.$at, killable) && live(mutex) !== 0;
}

/** @opaque */
function acquire(mutex: Mutex, subclass: number, killable: boolean): boolean {
  const label = i32[mutex.$at + Lock.label] + subclass;
  point(Ev.lock, label, 0);
  if (settings.tracing) retell(`lock ${nameOf(mutex)}`);
  const at = live(mutex);
  if (settings.checks) {
    mightSleep();
    mightLock(label);
  }
  if (!tryTake(at + Lock.state) && !waitFor(mutex, label, killable)) return false;
  if (settings.checks) pushHeld(at, label, Hold.exclusive);
  return true;
}

export class Mutex extends coreStruct('mutex', { word: words(1) }, { isLock: true, beforeFree: assertUnlocked }) {
  static {
    useAsView(this);
  }

  lock(): void {
    acquire(this, 0, false);
  }

  /** Takes a second lock of the same class; the subclass tells lockdep that the order is fixed. */
  lockNested(subclass: number): void {
    acquire(this, checkedSubclass(subclass), false);
  }

  /** Returns 0, or -EINTR without the lock. */
  lockKillable(): number {
    return acquire(this, 0, true) ? 0 : answer('lockKillable', -EINTR);
  }

  trylock(): boolean {
    const label = i32[this.$at + Lock.label];
    point(Ev.trylock, label, 0);
    if (settings.tracing) retell(`trylock ${nameOf(this)}`);
    if (!tryTake(live(this) + Lock.state)) return false;
    if (settings.checks) pushHeld(this.$at, label, Hold.exclusive);
    return true;
  }

  /** @opaque */
  unlock(): void {
    const label = i32[this.$at + Lock.label];
    point(Ev.unlock, label, 0);
    const at = live(this);
    if (settings.checks) popHeld(at, label, Hold.exclusive);
    give(at + Lock.state);
  }

  assertHeld(): void {
    assertHeld(live(this), i32[this.$at + Lock.label], true);
  }
}
