// Missing-page faults that a thread of the process resolves.
import { cpu } from '../actor/cpu.js';
import { excuse } from '../actor/excuses.js';
import { actorCount } from '../actor/halt.js';
import { WaitMode } from '../actor/waits.js';
import { f64, i32, staticWords } from '../arena/arena.js';
import { label, lockLabel } from '../arena/labels.js';
import { Limit } from '../base/layout.js';
import { mightSleep } from '../lockdep/held.js';
import { Ev } from '../log/events.js';
import { hit, Path } from '../log/paths.js';
import { note } from '../log/trace.js';
import { deref } from '../memory/views.js';
import { mmgetNotZero, usedWithoutUsers } from '../mm/refs.js';
import type { Mm } from '../mm/types.js';
import { mmOf } from '../mm/vma.js';
import { lockIfSame } from '../pgtable/page-table.js';
import { Lock } from '../sync/lock.js';
import { spinLockAt, spinUnlockAt } from '../sync/spinlock.js';
import { waitUntil, wakeWaiters } from '../sync/wait-queue.js';
import {
  dropLockToWait,
  type Fault,
  FAULT_FLAG_ALLOW_RETRY,
  FAULT_FLAG_KILLABLE,
  VM_FAULT_OOM,
  VM_FAULT_RETRY,
  VM_FAULT_SIGBUS,
} from './vm-fault.js';

/** Each actor has room for one message. Guarded by the queue lock. */
const enum Message {
  address,
  mm = 2,
  state,
  /** Waited on by the faulting actor. */
  wait,
  WORDS = 6,
}

const enum State {
  none,
  unread,
  read,
  failed,
}

const QUEUE_LOCK = lockLabel('userfaultfd_queue');
const RESOLUTION = label('the userfaultfd handler');
const MESSAGES = label('a userfault');

const queueLock = staticWords(Lock.state + 1);
const unread = staticWords(4);
const handlerWait = unread + 1;
const closed = unread + 2;
/** The handler's id plus one. */
const handler = unread + 3;
const messages = staticWords(Limit.actors * Message.WORDS);

const stateOf = (message: number): State => Atomics.load(i32, message + Message.state);

export function setUpUserfaults(): void {
  i32[queueLock + Lock.label] = QUEUE_LOCK;
}

/** The faulting side: queues a message, drops mmap_lock and sleeps. */
export function handleUserfault(fault: Fault): number {
  // An entry is empty for a moment while it is being changed, and that page is not missing.
  if (!lockIfSame(fault.leaf, fault.entry, 0)) return 0;
  spinUnlockAt(fault.leaf);
  if (!(fault.flags & FAULT_FLAG_ALLOW_RETRY) || cpu.userfaultFailed) {
    const result = cpu.userfaultFailed ? VM_FAULT_OOM : VM_FAULT_SIGBUS;
    hit(Path.uffdRefused);
    cpu.userfaultFailed = false;
    excuse();
    return result;
  }
  mightSleep();
  hit(Path.uffdFault);
  note(Ev.userfault, 0, fault.address);
  const message = messages + cpu.id * Message.WORDS;
  spinLockAt(queueLock);
  f64[(message + Message.address) >> 1] = fault.address;
  i32[message + Message.mm] = mmOf(fault.vma).$ref;
  i32[message + Message.state] = State.unread;
  i32[unread]++;
  spinUnlockAt(queueLock);
  wakeWaiters(handlerWait);
  dropLockToWait(fault);

  const answered = (): boolean => stateOf(message) === State.none || stateOf(message) === State.failed;
  waitUntil(message + Message.wait, RESOLUTION, answered, {
    killable: (fault.flags & FAULT_FLAG_KILLABLE) !== 0,
    owner: handler,
  });
  spinLockAt(queueLock);
  if (stateOf(message) === State.unread) i32[unread]--;
  cpu.userfaultFailed = stateOf(message) === State.failed;
  i32[message + Message.state] = State.none;
  spinUnlockAt(queueLock);
  return VM_FAULT_RETRY;
}

function pendingMessages(): number[] {
  const pending: number[] = [];
  for (let message = messages; message < messages + actorCount() * Message.WORDS; message += Message.WORDS)
    if (stateOf(message) === State.unread || stateOf(message) === State.read) pending.push(message);
  return pending;
}

/** The handler's side: the next fault, with a reference to its mm. Null once the queue is closed. */
export function readUserfault(): { mm: Mm; address: number } | null {
  i32[handler] = cpu.id + 1;
  for (;;) {
    const ready = (): boolean => Atomics.load(i32, unread) > 0 || Atomics.load(i32, closed) !== 0;
    waitUntil(handlerWait, MESSAGES, ready, { mode: WaitMode.idle });
    spinLockAt(queueLock);
    const message = pendingMessages().find((candidate) => stateOf(candidate) === State.unread);
    let found = null;
    if (message !== undefined) {
      i32[message + Message.state] = State.read;
      i32[unread]--;
      // The faulting actor is still waiting, so it must hold a reference too.
      found = { mm: deref<Mm>(i32[message + Message.mm]), address: f64[(message + Message.address) >> 1] };
      if (!mmgetNotZero(found.mm)) usedWithoutUsers(found.mm);
    }
    spinUnlockAt(queueLock);
    if (found || Atomics.load(i32, closed) !== 0) return found;
  }
}

/** Wakes everyone who waits for the page. */
export function wakeUserfault(mm: Mm, address: number, outOfMemory: boolean): void {
  spinLockAt(queueLock);
  for (const message of pendingMessages()) {
    if (i32[message + Message.mm] !== mm.$ref || f64[(message + Message.address) >> 1] !== address) continue;
    if (stateOf(message) === State.unread) i32[unread]--;
    Atomics.store(i32, message + Message.state, outOfMemory ? State.failed : State.none);
    wakeWaiters(message + Message.wait);
  }
  spinUnlockAt(queueLock);
}

export function closeUserfaults(): void {
  Atomics.store(i32, closed, 1);
  wakeWaiters(handlerWait);
}
