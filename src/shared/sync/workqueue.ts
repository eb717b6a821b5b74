// One machine-wide queue. Like the kernel's, it starts another kworker when an item waits and none is idle.
import * as atomic from '../actor/atomic.js';
import { cpu, settings } from '../actor/cpu.js';
import { actorCount } from '../actor/halt.js';
import { rawLock, rawUnlock } from '../actor/raw-lock.js';
import { asDriver, assertSynchronous } from '../actor/running-driver.js';
import { WaitMode } from '../actor/waits.js';
import { i32, staticWords } from '../arena/arena.js';
import { label, labelName, lockLabel } from '../arena/labels.js';
import { Actor, actorAt } from '../base/layout.js';
import { assertNothingHeld, mightSleep } from '../lockdep/held.js';
import { enterContext, leaveContext, mightLock } from '../lockdep/lockdep.js';
import { Ev } from '../log/events.js';
import { hit, Path } from '../log/paths.js';
import { remark } from '../log/remarks.js';
import { report } from '../log/report.js';
import { retell } from '../log/trace.js';
import { nameOf } from '../memory/names.js';
import { addressOf, coreStruct, deref, Header, lifeOf, live, useAsView, words } from '../memory/struct.js';
import type { Carries } from '../memory/visibility.js';
import { defineRole, join, spawn } from '../sched/actors.js';
import { point } from '../sched/point.js';
import { waitUntil, wakeWaiters } from './wait-queue.js';

export interface WorkFunction extends Carries<'work function'> {
  /** @internal Its lockdep class, and its name in shared memory. */
  readonly id: number;
}

const MAX_KWORKERS = 24;
const IDLE = label('work to do');
const ALL_WORK = label('all queued work');
const functions = new Map<number, (this: never, work: Work) => void>();

/** `run` is called with the running driver as `this`. */
export function workFunction<Driver = unknown>(name: string, run: (this: Driver, work: Work) => void): WorkFunction {
  assertSynchronous(name, run);
  const id = lockLabel(`work ${name}`);
  functions.set(id, run);
  return { id } as WorkFunction;
}

// All but `changed` and `members` are guarded by Pool.lock, as are the words of every Work.
const enum Pool {
  lock,
  first,
  kworkers,
  running,
  unfinished,
  stopping,
  changed,
  members,
}

const enum Item {
  function = Header.WORDS,
  pending,
  next,
  /** How often it was queued; a flush waits for no later turn than this. */
  turn,
  /** Calls of cancelSync in progress. As in Linux, the item cannot be queued meanwhile. */
  cancellers,
}

const pool = staticWords(8);

function locked<T>(action: () => T): T {
  rawLock(pool + Pool.lock);
  const result = action();
  rawUnlock(pool + Pool.lock);
  return result;
}

/** The kworker's record if the item is running. It is kept there because an item may free itself. */
function runnerOf(reference: number): number {
  for (let id = actorCount() - 1; id > 0; id--) if (i32[actorAt(id) + Actor.work] === reference) return actorAt(id);
  return 0;
}

function linkWhere(matches: (reference: number) => boolean): number {
  let link = pool + Pool.first;
  while (i32[link] !== 0 && !matches(i32[link])) link = addressOf(i32[link]) + Item.next;
  return link;
}

function unlink(link: number): number {
  const at = addressOf(i32[link]);
  i32[link] = i32[at + Item.next];
  i32[at + Item.pending] = 0;
  return at;
}

/** An item never runs on two kworkers at once. */
const linkToClaimable = (): number => linkWhere((reference) => runnerOf(reference) === 0);

function addKworkerIfNeeded(): void {
  const ordinal = locked(() => {
    const kworkers = i32[pool + Pool.kworkers];
    const needed = i32[pool + Pool.running] === kworkers && kworkers < MAX_KWORKERS && i32[linkToClaimable()] !== 0;
    return needed ? i32[pool + Pool.kworkers]++ : -1;
  });
  if (ordinal >= 0) spawn(KWORKER, ordinal, 0, pool + Pool.members);
}

function claim(): number {
  const link = linkToClaimable();
  const reference = i32[link];
  if (reference === 0) return 0;
  i32[cpu.at + Actor.workTurn] = i32[unlink(link) + Item.turn];
  i32[cpu.at + Actor.work] = reference;
  i32[pool + Pool.running]++;
  return reference;
}

const describeWork = (work: Work): string =>
  `${nameOf(work)} (${labelName(i32[work.$at + Item.function]) || 'no function'})`;

const KWORKER: number = defineRole('kworker', () => {
  for (;;) {
    let reference = 0;
    const found = (): boolean => locked(() => (reference = claim()) !== 0 || i32[pool + Pool.stopping] !== 0);
    waitUntil(pool + Pool.changed, IDLE, found, { mode: WaitMode.idle });
    if (reference === 0) return;
    addKworkerIfNeeded();
    const work = deref<Work>(reference);
    const id = i32[live(work) + Item.function];
    hit(Path.workRun);
    enterContext(id, work.$at);
    point(Ev.call, id, 0);
    if (settings.tracing) remark('work', `run ${describeWork(work)}`);
    functions.get(id)?.call(asDriver(), work);
    leaveContext(id, work.$at);
    assertReturnedClean();
    locked(() => {
      i32[cpu.at + Actor.work] = 0;
      i32[pool + Pool.running]--;
      i32[pool + Pool.unfinished]--;
    });
    wakeWaiters(pool + Pool.changed);
  }
});

export function isKworker(id: number): boolean {
  return id > 0 && i32[actorAt(id) + Actor.role] === KWORKER;
}

/** For the end of an operation or a work item. Locked folios may be left to work that is still to be done. */
export function assertReturnedClean(): void {
  const folioLocks = cpu.at + Actor.folioLocks;
  if (i32[folioLocks] !== 0 && locked(() => i32[pool + Pool.unfinished]) > Number(isKworker(cpu.id)))
    atomic.store(folioLocks, 0);
  assertNothingHeld();
}

function assertNotQueued(at: number): void {
  if (i32[at + Item.pending] === 0) return;
  const name = labelName(i32[at + Item.function]);
  report(
    'use-after-free',
    `${name} was freed while queued`,
    'A kworker would run it on freed memory. Cancel or flush it first.',
    { related: lifeOf(i32[at]) },
  );
}

function enter(work: Work, call: string): number {
  point(Ev.write, i32[work.$at + Header.label], 0);
  if (settings.tracing)
    retell(`${call} ${describeWork(work)}${i32[work.$at + Item.pending] !== 0 ? ', which is pending' : ''}`);
  const id = i32[live(work) + Item.function];
  if (id === 0) report('api-misuse', 'work used before init', 'A work item needs init() before anything else.');
  return id;
}

/** As in Linux, lockdep hears of a wait only if the item is queued or running. */
function mightWaitFor(work: Work, id: number): void {
  if (locked(() => i32[work.$at + Item.pending] !== 0 || runnerOf(work.$ref) !== 0)) mightLock(id);
}

export class Work extends coreStruct('work', { state: words(5) }, { beforeFree: assertNotQueued }) {
  static {
    useAsView(this);
  }

  init(run: WorkFunction): void {
    const { id } = run;
    if (!functions.has(id)) throw new TypeError('Work.init needs the result of workFunction()');
    if (i32[live(this) + Item.pending] !== 0)
      report(
        'api-misuse',
        'work was initialised while queued',
        "That corrupts the queue's list. Cancel or flush it first.",
      );
    i32[this.$at + Item.function] = id;
  }

  /** Returns false if it was already pending, or is being cancelled. */
  queue(): boolean {
    enter(this, 'queue');
    const queued = locked(() => {
      const at = live(this);
      if (i32[at + Item.pending] !== 0 || i32[at + Item.cancellers] !== 0) return false;
      i32[at + Item.pending] = 1;
      i32[at + Item.next] = 0;
      i32[at + Item.turn]++;
      i32[linkWhere(() => false)] = this.$ref;
      i32[pool + Pool.unfinished]++;
      return true;
    });
    if (!queued) return false;
    addKworkerIfNeeded();
    wakeWaiters(pool + Pool.changed);
    return true;
  }

  /** Waits for the last queueing so far to finish. */
  flush(): void {
    mightSleep();
    const id = enter(this, 'flush');
    mightWaitFor(this, id);
    const { $at: at, $ref: reference } = this;
    const turn = locked(() => i32[at + Item.turn]);
    const finished = (): boolean => {
      const runner = runnerOf(reference);
      if (runner !== 0 && i32[runner + Actor.workTurn] <= turn) return false;
      return i32[at] !== reference || i32[at + Item.pending] === 0 || i32[at + Item.turn] > turn;
    };
    waitUntil(pool + Pool.changed, id, () => locked(finished), { object: at });
  }

  /** Takes it off the queue without waiting for a run in progress. Returns whether it was pending. */
  cancel(): boolean {
    enter(this, 'cancel');
    const pending = locked(() => dequeue(this.$ref));
    if (pending) wakeWaiters(pool + Pool.changed);
    return pending;
  }

  /** On return it is neither pending nor running, even if it queues itself. */
  cancelSync(): boolean {
    mightSleep();
    const id = enter(this, 'cancelSync');
    const pending = locked(() => {
      i32[live(this) + Item.cancellers]++;
      return dequeue(this.$ref);
    });
    if (pending) wakeWaiters(pool + Pool.changed);
    mightWaitFor(this, id);
    waitUntil(pool + Pool.changed, id, () => locked(() => runnerOf(this.$ref) === 0), { object: this.$at });
    locked(() => i32[live(this) + Item.cancellers]--);
    return pending;
  }
}

function dequeue(reference: number): boolean {
  const link = linkWhere((other) => other === reference);
  if (i32[link] === 0) return false;
  unlink(link);
  i32[pool + Pool.unfinished]--;
  return true;
}

export function drainWork(): void {
  const drained = (): boolean => locked(() => i32[pool + Pool.unfinished] === 0);
  waitUntil(pool + Pool.changed, ALL_WORK, drained, { mode: WaitMode.idle });
}

export function stopKworkers(): void {
  drainWork();
  locked(() => (i32[pool + Pool.stopping] = 1));
  wakeWaiters(pool + Pool.changed);
  join(pool + Pool.members);
}
