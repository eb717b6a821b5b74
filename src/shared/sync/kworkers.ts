// The kworkers, and the one list of work that they take from. Like the kernel's pool, it starts another kworker when
// an item waits and none is idle.
import * as atomic from '../actor/atomic.js';
import { cpu, settings } from '../actor/cpu.js';
import { actorCount } from '../actor/halt.js';
import { rawLock, rawUnlock } from '../actor/raw-lock.js';
import { asDriver } from '../actor/running-driver.js';
import { WaitMode } from '../actor/waits.js';
import { i32, staticWords } from '../arena/arena.js';
import { label, labelName } from '../arena/labels.js';
import { Actor, actorAt } from '../base/layout.js';
import { Path } from '../base/path-names.js';
import { assertNothingHeld } from '../lockdep/held.js';
import { enterContext, leaveContext } from '../lockdep/lockdep.js';
import { Ev } from '../log/events.js';
import { hit } from '../log/paths.js';
import { remark } from '../log/remarks.js';
import { addressOf, Header, type Struct } from '../memory/layouts.js';
import { nameOf } from '../memory/names.js';
import { deref, live } from '../memory/views.js';
import type { Carries } from '../memory/visibility.js';
import { defineRole, join, spawn } from '../sched/actors.js';
import { point } from '../sched/point.js';
import { forgetPast, WATCHED } from '../watch/state.js';
import { type WaitOptions, waitUntil, wakeWaiters } from './wait-queue.js';

export interface WorkFunction extends Carries<'work function'> {
  /** @internal Its lockdep class, and its name in shared memory. */
  readonly id: number;
}

const MAX_KWORKERS = 24;
const IDLE = label('work to do');
const ALL_WORK = label('all queued work');

export const workFunctions = new Map<number, (this: never, work: never) => void>();

// All but `changed` and `members` are guarded by Pool.lock, as are the words of every item and queue.
const enum Pool {
  lock,
  first,
  kworkers,
  running,
  unfinished,
  tickets,
  /** Timers and copies that are yet to come, and may queue work. */
  expected,
  stopping,
  changed,
  members,
  WORDS,
}

export const enum Item {
  function = Header.WORDS,
  pending,
  next,
  /** From when it was last queued; a flush waits for no later one. */
  ticket,
  /** Calls of cancelSync in progress. As in Linux, the item cannot be queued meanwhile. */
  cancellers,
  /** The address of its workqueue, or 0 for the system's. */
  queue,
  WORDS = queue + 1 - Header.WORDS,
}

export const enum Pending {
  no,
  queued,
  delayed,
}

/** A workqueue's flags follow its header. */
export const enum Queue {
  flags = Header.WORDS,
  memReclaim = 1,
  ordered = 2,
  usable = 4,
  draining = 8,
  /** From C's create_workqueue and its kin, whose work may flush any queue. */
  legacy = 16,
}

const pool = staticWords(Pool.WORDS);

export function inPool<T>(action: () => T): T {
  rawLock(pool + Pool.lock);
  const result = action();
  rawUnlock(pool + Pool.lock);
  return result;
}

/** The record of a kworker that is running an item and passes the test, or 0. An item may free itself, so it is kept there. */
export function runnerWhere(matches: (record: number) => boolean): number {
  for (let id = actorCount() - 1; id > 0; id--)
    if (i32[actorAt(id) + Actor.work] !== 0 && matches(actorAt(id))) return actorAt(id);
  return 0;
}

export const runnerOf = (reference: number): number => runnerWhere((at) => i32[at + Actor.work] === reference);

/** The word that points to the first item of the list which passes the test, or else the list's last word. */
export function linkWhere(matches: (at: number) => boolean, list: number = pool + Pool.first): number {
  let link = list;
  while (i32[link] !== 0 && !matches(addressOf(i32[link]))) link = addressOf(i32[link]) + Item.next;
  return link;
}

export function append(at: number, state: Pending, list: number): void {
  i32[at + Item.pending] = state;
  i32[at + Item.next] = 0;
  i32[linkWhere(() => false, list)] = i32[at];
}

export function unlink(link: number): number {
  const at = addressOf(i32[link]);
  i32[link] = i32[at + Item.next];
  i32[at + Item.pending] = Pending.no;
  return at;
}

/** Needs the pool's lock, as does the next. Call `announceWork` after dropping it. */
export function enqueue(at: number): void {
  append(at, Pending.queued, pool + Pool.first);
  i32[at + Item.ticket] = ++i32[pool + Pool.tickets];
  i32[pool + Pool.unfinished]++;
}

export function dequeue(at: number): void {
  unlink(linkWhere((other) => other === at));
  i32[pool + Pool.unfinished]--;
}

export const lastTicket = (): number => i32[pool + Pool.tickets];

/** An item never runs on two kworkers at once, nor do two items of an ordered queue. */
function isClaimable(at: number): boolean {
  const queue = i32[at + Item.queue];
  const inOrder = queue !== 0 && (i32[queue + Queue.flags] & Queue.ordered) !== 0;
  return (
    runnerWhere(
      (other) => i32[other + Actor.work] === i32[at] || (inOrder && i32[other + Actor.workQueue] === queue),
    ) === 0
  );
}

function addKworkerIfNeeded(): void {
  const ordinal = inPool(() => {
    const kworkers = i32[pool + Pool.kworkers];
    const needed =
      i32[pool + Pool.running] === kworkers && kworkers < MAX_KWORKERS && i32[linkWhere(isClaimable)] !== 0;
    return needed ? i32[pool + Pool.kworkers]++ : -1;
  });
  if (ordinal >= 0) spawn(KWORKER, ordinal, 0, pool + Pool.members);
}

export function poolChanged(): void {
  wakeWaiters(pool + Pool.changed);
  // No waiter can be halfway through its condition, and the count of wake-ups would tell equal states apart.
  if (WATCHED) i32[pool + Pool.changed] = 0;
}

export function announceWork(): void {
  addKworkerIfNeeded();
  poolChanged();
}

/** `condition` runs under the pool's lock. */
export function awaitPool(name: number, condition: () => boolean, options: WaitOptions): void {
  waitUntil(pool + Pool.changed, name, () => inPool(condition), options);
}

function claim(): number {
  const link = linkWhere(isClaimable);
  const reference = i32[link];
  if (reference === 0) return 0;
  const at = unlink(link);
  i32[cpu.at + Actor.workTicket] = i32[at + Item.ticket];
  i32[cpu.at + Actor.workQueue] = i32[at + Item.queue];
  i32[cpu.at + Actor.work] = reference;
  i32[pool + Pool.running]++;
  return reference;
}

export const describeWork = (work: Struct): string =>
  `${nameOf(work)} (${labelName(i32[work.$at + Item.function]) || 'no function'})`;

/** @opaque */
function runItem(work: Struct): void {
  const id = i32[live(work) + Item.function];
  const queue = i32[cpu.at + Actor.workQueue];
  const queueClass = queue && i32[queue + Header.label];
  hit(Path.workRun);
  if (queue !== 0) enterContext(queueClass, queue);
  enterContext(id, work.$at);
  point(Ev.call, id, 0);
  if (settings.tracing) remark('work', `run ${describeWork(work)}`);
  workFunctions.get(id)?.call(asDriver(), work as never);
  leaveContext(id, work.$at);
  if (queue !== 0) leaveContext(queueClass, queue);
  assertReturnedClean();
}

const KWORKER: number = defineRole('kworker', () => {
  for (;;) {
    let reference = 0;
    const hasNews = (): boolean => (forgetPast(), (reference = claim()) !== 0 || i32[pool + Pool.stopping] !== 0);
    awaitPool(IDLE, hasNews, { mode: WaitMode.idle });
    if (reference === 0) return;
    addKworkerIfNeeded();
    runItem(deref(reference));
    inPool(() => {
      i32[cpu.at + Actor.work] = i32[cpu.at + Actor.workQueue] = i32[cpu.at + Actor.workTicket] = 0;
      i32[pool + Pool.running]--;
      i32[pool + Pool.unfinished]--;
    });
    poolChanged();
  }
});

export function isKworker(id: number): boolean {
  return id > 0 && i32[actorAt(id) + Actor.role] === KWORKER;
}

/** Needs the pool's lock. Counts what may yet queue work. */
export function expectWork(change: number): void {
  i32[pool + Pool.expected] += change;
}

/** For the end of an operation or a work item. Locked folios may be left to work that is still to be done. */
export function assertReturnedClean(): void {
  const folioLocks = cpu.at + Actor.folioLocks;
  const toCome = (): number => i32[pool + Pool.unfinished] + i32[pool + Pool.expected];
  if (i32[folioLocks] !== 0 && inPool(toCome) > Number(isKworker(cpu.id))) atomic.store(folioLocks, 0);
  assertNothingHeld();
}

/** Waits until nothing is queued or running. Delayed work keeps its time. */
export function drainWork(): void {
  awaitPool(ALL_WORK, () => i32[pool + Pool.unfinished] === 0, { mode: WaitMode.idle });
}

export function stopKworkers(): void {
  drainWork();
  inPool(() => (i32[pool + Pool.stopping] = 1));
  poolChanged();
  join(pool + Pool.members);
}
