// Epoch-based RCU. A retired object is freed at the first moment that is legal, so a reader outside RCU is caught.
import * as atomic from '../actor/atomic.js';
import { cpu, settings } from '../actor/cpu.js';
import { actorCount } from '../actor/halt.js';
import { rawLock, rawUnlock } from '../actor/raw-lock.js';
import { i32, staticWords } from '../arena/arena.js';
import { label } from '../arena/labels.js';
import { Actor, actorAt } from '../base/layout.js';
import { mightSleep } from '../lockdep/held.js';
import { Ev } from '../log/events.js';
import { remember, Topic } from '../log/marks.js';
import { remark } from '../log/remarks.js';
import { report } from '../log/report.js';
import { rememberReleased, rememberTaken, whereReleased } from '../log/unpaired.js';
import type { Struct } from '../memory/layouts.js';
import { nameOf } from '../memory/names.js';
import { allocate, release } from '../memory/slab.js';
import { coreStruct, int, ref } from '../memory/struct.js';
import { derefOrNull, live } from '../memory/views.js';
import { point } from '../sched/point.js';
import { waitUntil, wakeWaiters } from './wait-queue.js';

class Retired extends coreStruct('rcu_head', { object: ref<Struct>(), epoch: int, next: ref<Retired>() }) {}

const RCU = label('an RCU grace period');
const READ_LOCK = label('rcu_read_lock');
const epoch = staticWords(6);
/** Retired objects and waiting updaters: while there are none, a reader leaves without further ado. */
const pending = epoch + 1;
const waiters = epoch + 2;
const listLock = epoch + 3;
// Guarded by listLock.
const oldest = epoch + 4;
const newest = epoch + 5;

function readersHaveLeft(since: number): boolean {
  for (let id = actorCount() - 1; id >= 0; id--) {
    const entered = atomic.load(actorAt(id) + Actor.rcuEpoch);
    if (entered !== 0 && entered <= since) return false;
  }
  return true;
}

const closeEpoch = (): number => atomic.add(epoch, 1) + 1;

function freeExpired(): void {
  rawLock(listLock);
  for (let head: Retired | null; (head = derefOrNull<Retired>(i32[oldest])) && readersHaveLeft(head.epoch);) {
    i32[oldest] = head.next?.$ref ?? 0;
    if (settings.tracing) remark('rcu', `a grace period ends: free ${nameOf(head.object as Struct)}`);
    release(head.object as Struct, 'freed, as its grace period ended');
    release(head);
    atomic.add(pending, -1);
  }
  rawUnlock(listLock);
}

function afterReading(): void {
  freeExpired();
  wakeWaiters(waiters);
}

export function rcuReadLock(): void {
  if (settings.tracing) remark('rcu', 'rcuReadLock');
  rememberTaken(epoch, READ_LOCK);
  cpu.atomicDepth++;
  if (cpu.rcuDepth++ + cpu.spinDepth === 0) atomic.store(cpu.at + Actor.rcuEpoch, atomic.load(epoch) + 1);
}

export function rcuReadUnlock(): void {
  if (settings.tracing) remark('rcu', 'rcuReadUnlock');
  if (cpu.rcuDepth === 0)
    report('lock-misuse', 'rcu_read_lock unlocked but not held', 'No RCU read section is open.', {
      related: whereReleased(epoch, cpu.id),
    });
  rememberReleased(epoch, READ_LOCK);
  cpu.atomicDepth--;
  if (--cpu.rcuDepth + cpu.spinDepth > 0) return;
  atomic.store(cpu.at + Actor.rcuEpoch, 0);
  if (atomic.load(pending) !== 0) afterReading();
}

// As in Linux, whoever holds a spinlock is a reader too. Taking and giving the lock's word, which follow these two,
// are their barriers.

export function beforeSpinLock(): void {
  if (cpu.spinDepth++ + cpu.rcuDepth === 0) i32[cpu.at + Actor.rcuEpoch] = i32[epoch] + 1;
}

export function beforeSpinUnlock(): void {
  if (--cpu.spinDepth + cpu.rcuDepth === 0) i32[cpu.at + Actor.rcuEpoch] = 0;
}

export function afterSpinUnlock(): void {
  if (i32[pending] !== 0 && cpu.spinDepth + cpu.rcuDepth === 0) afterReading();
}

export function synchronizeRcu(): void {
  if (settings.tracing) remark('rcu', 'synchronizeRcu');
  mightSleep();
  point(Ev.call, RCU, 0);
  atomic.add(pending, 1);
  const since = closeEpoch();
  waitUntil(waiters, RCU, () => readersHaveLeft(since));
  atomic.add(pending, -1);
}

/** Frees the object once every read section that might have seen it has ended. Never sleeps. */
export function kfreeRcu(object: Struct): void {
  if (settings.tracing) remark('rcu', `kfreeRcu ${nameOf(object)}`);
  live(object);
  const since = closeEpoch();
  if (readersHaveLeft(since)) return release(object);
  remember(Topic.object, object.$ref, 'given to kfreeRcu');
  const head = allocate(Retired);
  head.object = object;
  head.epoch = since;
  atomic.add(pending, 1);
  rawLock(listLock);
  const last = i32[oldest] === 0 ? null : derefOrNull<Retired>(i32[newest]);
  if (last) last.next = head;
  else i32[oldest] = head.$ref;
  i32[newest] = head.$ref;
  rawUnlock(listLock);
  freeExpired();
}
