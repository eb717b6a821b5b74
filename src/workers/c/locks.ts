// A C driver's locks, and its annotations for lockdep. Each is known by the address of its lockdep map.
import { cpu, settings } from '../../shared/actor/cpu.js';
import { heldBy, Hold } from '../../shared/actor/holds.js';
import { i32 } from '../../shared/arena/arena.js';
import { label } from '../../shared/arena/labels.js';
import { CMemory } from '../../shared/base/c-layout.js';
import { holds, popHeld, pushHeld } from '../../shared/lockdep/held.js';
import { mightLock } from '../../shared/lockdep/lockdep.js';
import { Ev } from '../../shared/log/events.js';
import { report } from '../../shared/log/report.js';
import { whereReleased } from '../../shared/log/unpaired.js';
import type { Struct } from '../../shared/memory/layouts.js';
import { deref } from '../../shared/memory/views.js';
import { mmapReadUnlock, mmapWriteUnlock } from '../../shared/mm/mmap-lock.js';
import type { Mm } from '../../shared/mm/types.js';
import { point } from '../../shared/sched/point.js';
import { Lock } from '../../shared/sync/lock.js';
import { Mutex } from '../../shared/sync/mutex.js';
import { anySlotHolds } from '../../shared/sync/reader-slots.js';
import { Rwsem } from '../../shared/sync/rwsem.js';
import { Spinlock } from '../../shared/sync/spinlock.js';
import { Srcu } from '../../shared/sync/srcu.js';
import { anyObjectAt, BackedType, forgetObject } from './backing.js';
import { classOf, lockName } from './classes.js';
import { notModelled } from './reports.js';

/** These three are also in the runtime: locks.c, and overlay/linux/lockdep.h. */
const enum Kind {
  mutex,
  spinlock,
  rwsem,
}

const enum Step {
  take,
  takeKillable,
  try,
  give,
  takeRead,
  takeReadKillable,
  tryRead,
  giveRead,
  downgrade,
  isLocked,
}

const enum Assertion {
  held,
  heldForWrite,
  heldForRead,
  notHeld,
}

const [MUTEXES, SPINLOCKS, RWSEMS] = [new BackedType(Mutex), new BackedType(Spinlock), new BackedType(Rwsem)];
const LOCK_STATE = label("a lock's state");

export function lockAt<T extends Struct>(type: BackedType<T>, map: number, key: number, name: number): T {
  const lock = type.find(map);
  if (lock) return lock;
  if (key >= CMemory.stacks) notModelled('a lock class whose key is not static');
  return type.make(
    map,
    () => lockName(name),
    (made) => (i32[made.$at + Lock.label] = classOf(key, name)),
  );
}

export const spinlockAt = (map: number, key: number, name: number): Spinlock => lockAt(SPINLOCKS, map, key, name);

function isLocked({ $at: at }: Struct): boolean {
  point(Ev.read, LOCK_STATE, 0);
  return Atomics.load(i32, at + Lock.state) !== 0 || anySlotHolds(at);
}

function stepMutex(mutex: Mutex, step: Step, subclass: number): number | boolean | void {
  if (step === Step.take) return mutex.lockNested(subclass);
  if (step === Step.give) return mutex.unlock();
  if (step === Step.takeKillable) return subclass === 0 ? mutex.lockKillable() : mutex.lockNested(subclass);
  return step === Step.try ? mutex.trylock() : isLocked(mutex);
}

function stepSpinlock(lock: Spinlock, step: Step, subclass: number): boolean | void {
  if (step === Step.take) return lock.lockNested(subclass);
  if (step === Step.give) return lock.unlock();
  return step === Step.try ? lock.trylock() : isLocked(lock);
}

/** By step. */
const RWSEM_STEPS: ((sem: Rwsem, subclass: number) => number | boolean | void)[] = [
  (sem, subclass) => sem.downWriteNested(subclass),
  (sem) => sem.downWriteKillable(),
  (sem) => sem.downWriteTrylock(),
  (sem) => sem.upWrite(),
  (sem, subclass) => sem.downReadNested(subclass),
  (sem) => sem.downReadKillable(),
  (sem) => sem.downReadTrylock(),
  (sem) => sem.upRead(),
  (sem) => sem.downgradeWrite(),
  isLocked,
];

/** How the machine's list of held locks knows it. An annotation has no object there, and goes by its own address. */
function heldAs(map: number, mm: number): number {
  if (mm !== 0) return deref<Mm>(mm).mmapLock.$at;
  const object = anyObjectAt(map);
  return object instanceof Srcu ? object.domain : (object?.$at ?? -map);
}

/** 0 if it is not held, 1 for write and 2 for read. */
function modeOf(map: number, mm: number): number {
  if (!settings.checks) return 1;
  const held = heldBy(cpu.id).findLast(({ object }) => object === heldAs(map, mm));
  return held ? (held.mode === Hold.shared ? 2 : 1) : 0;
}

function assertLock(map: number, mm: number, text: number, assertion: Assertion): void {
  const mode = modeOf(map, mm);
  if (!settings.checks || (assertion === Assertion.notHeld ? mode === 0 : mode !== 0 && [0, mode].includes(assertion)))
    return;
  const name = mm === 0 ? lockName(text) : 'mmap_lock';
  if (assertion === Assertion.notHeld)
    report('lock-misuse', `${name} is held but must not be`, `The driver asserts that ${name} is not held here.`);
  report(
    'lock-misuse',
    `${name} is needed but not held`,
    `This call needs ${name}${['', ' held exclusively', ' held for read'][assertion]}.`,
    {
      related: whereReleased(heldAs(map, mm), cpu.id),
    },
  );
}

export const lockImports = {
  ml_lock(kind: Kind, step: Step, map: number, key: number, name: number, subclass: number): number | boolean | void {
    if (kind === Kind.mutex) return stepMutex(lockAt(MUTEXES, map, key, name), step, subclass);
    if (kind === Kind.spinlock) return stepSpinlock(spinlockAt(map, key, name), step, subclass);
    return RWSEM_STEPS[step](lockAt(RWSEMS, map, key, name), subclass);
  },

  ml_mmap_lock(reference: number, step: Step): number | boolean | void {
    const mm = deref<Mm>(reference);
    if (step === Step.giveRead) return mmapReadUnlock(mm);
    return step === Step.give ? mmapWriteUnlock(mm) : RWSEM_STEPS[step](mm.mmapLock, 0);
  },

  ml_forget_object: forgetObject,
  ml_lock_mode: modeOf,
  ml_assert_lock: assertLock,

  ml_might_lock(mm: number, key: number, name: number, subclass: number): void {
    mightLock(mm === 0 ? classOf(key, name) + subclass : i32[deref<Mm>(mm).mmapLock.$at + Lock.label]);
  },

  ml_annotate(map: number, key: number, name: number, subclass: number, trylock: number): void {
    if (!settings.checks) return;
    if (!trylock) mightLock(classOf(key, name) + subclass);
    pushHeld(-map, classOf(key, name) + subclass, Hold.context);
  },

  ml_end_annotation(map: number): void {
    if (holds(-map)) popHeld(-map, 0, Hold.context);
  },
};
