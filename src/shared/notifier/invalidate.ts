// The mm's side: telling notifiers before page tables change, and closing the invalidation afterwards.
import * as atomic from '../actor/atomic.js';
import { cpu, settings } from '../actor/cpu.js';
import { ifSeveral } from '../actor/naming.js';
import { asDriver } from '../actor/running-driver.js';
import { i32 } from '../arena/arena.js';
import { NOTIFIER_EVENTS, type NotifierEvent } from '../base/notifier-events.js';
import { describeRange, END_OF_ADDRESSES } from '../base/page.js';
import type { Device } from '../frames/pgmap.js';
import { mightSleep } from '../lockdep/held.js';
import { enterContext, leaveContext, mightLock, NOTIFIER_MAP } from '../lockdep/lockdep.js';
import { Ev } from '../log/events.js';
import { hit, Path } from '../log/paths.js';
import { remark } from '../log/remarks.js';
import { report } from '../log/report.js';
import { note, retell } from '../log/trace.js';
import { ownersIn } from '../memory/interval-tree.js';
import { Header, Struct } from '../memory/layouts.js';
import { describeValue, nameOf } from '../memory/names.js';
import { live } from '../memory/views.js';
import { Mm } from '../mm/types.js';
import { mmWatch } from '../mm/watch.js';
import { wakeWaiters } from '../sync/wait-queue.js';
import { endClassic, releaseClassic, startClassic } from './classic.js';
import { intervalCallbacks, refuse } from './ops.js';
import { rememberCallback, rememberInvalidation } from './remember.js';
import { isFrozen, OPEN_INVALIDATION } from './sequence.js';
import { applyDeferred, runReleases } from './subscribe.js';
import { type MmuIntervalNotifier, MmuIntervalNotifierFinish, type NotifierRange } from './types.js';

export interface Invalidation {
  readonly range: NotifierRange;
  readonly seq: number;
  /** The tree stays frozen, so these are alive and complete until the end. */
  readonly hits: readonly MmuIntervalNotifier[];
  /** The mm had classic notifiers at the start. */
  readonly classic: boolean;
}

const isHeard = ({ hits, classic }: Invalidation): boolean => hits.length > 0 || classic;

function describeInvalidation({ mm, start, end, event, owner, blockable }: NotifierRange): string {
  const traits = [event, owner && `owner ${nameOf(owner)}`, !blockable && 'not blockable'].filter(Boolean);
  return `invalidate ${describeRange(start, end)}${ifSeveral(Mm.layout.id, ` of ${nameOf(mm)}`)} (${traits.join(', ')})`;
}

function open(range: NotifierRange): Invalidation {
  const subs = range.mm.subscriptions;
  subs.lock.lock();
  if (++subs.open > 1) hit(Path.overlappingInvalidation);
  const hits = ownersIn<MmuIntervalNotifier>(subs.tree, range.start, range.end);
  if (hits.length > 0) subs.sequence |= 1;
  subs.unended++;
  const invalidation = { range, seq: subs.sequence, hits, classic: subs.classic.first !== null };
  subs.lock.unlock();
  enterContext(OPEN_INVALIDATION, subs.$at);
  rememberInvalidation(range);
  if (isHeard(invalidation)) note(Ev.invalidateStart, 0, range.start, range.end, NOTIFIER_EVENTS.indexOf(range.event));
  if (settings.tracing && isHeard(invalidation)) retell(describeInvalidation(range));
  return invalidation;
}

/**
 * `lingers` says that classic notifiers have yet to be told, which in Linux comes after this.
 * @opaque
 */
function close(invalidation: Invalidation, lingers: boolean): void {
  const { range } = invalidation;
  const subs = range.mm.subscriptions;
  if (isHeard(invalidation)) note(Ev.invalidateEnd, 0, range.start, range.end);
  subs.lock.lock();
  if (!lingers) subs.unended--;
  let released: MmuIntervalNotifier[] | undefined;
  if (--subs.open === 0 && isFrozen(subs)) {
    subs.sequence = (subs.sequence + 1) | 0;
    if (subs.deferred.first) released = applyDeferred(subs);
  }
  subs.lock.unlock();
  leaveContext(OPEN_INVALIDATION, subs.$at);
  // The unlock was a full barrier, so a plain look tells whether anyone waits.
  if (i32[subs.changed] & 1) wakeWaiters(subs.changed);
  if (released?.length) asCallback(range, () => runReleases(subs, released));
}

function asCallback<T>(range: NotifierRange, callbacks: () => T): T {
  enterContext(NOTIFIER_MAP);
  if (!range.blockable) cpu.atomicDepth++;
  const result = callbacks();
  if (!range.blockable) cpu.atomicDepth--;
  leaveContext(NOTIFIER_MAP);
  return result;
}

function claimFinish(result: unknown, ops: number): MmuIntervalNotifierFinish {
  if (!(result instanceof Struct) || i32[live(result) + Header.type] !== MmuIntervalNotifierFinish.layout.id) {
    report(
      'api-misuse',
      'an invalidation callback returned the wrong thing',
      'It must return true, false or, from invalidateStart, a finish object.',
    );
  }
  const finish = result as MmuIntervalNotifierFinish;
  if (!intervalCallbacks[ops].invalidateFinish)
    report('api-misuse', 'a second pass with no invalidateFinish', 'A finish object needs that callback.');
  if (atomic.exchange(finish.inFlight, 1) !== 0) {
    report(
      'api-misuse',
      'one finish object was used by two invalidations',
      'Each invalidation in flight needs a finish object of its own.',
    );
  }
  return finish;
}

/**
 * Both passes. The finishes run even after a refusal.
 * @opaque
 */
function callIntervals({ range, seq, hits }: Invalidation): boolean {
  const finishes: [MmuIntervalNotifierFinish, MmuIntervalNotifier][] = [];
  let accepted = true;
  for (let i = 0; i < hits.length && accepted; i++) {
    const notifier = hits[i];
    const { ops } = notifier;
    const callbacks = intervalCallbacks[ops];
    hit(Path.callbacks);
    note(Ev.passOne, i32[notifier.$at + Header.label]);
    if (settings.tracing) retell(`call back ${nameOf(notifier)} with seq ${seq}`);
    const result = (callbacks.invalidateStart ?? callbacks.invalidate)?.call(asDriver(), notifier, range, seq);
    rememberCallback(range, notifier, 'invalidation', result);
    note(Ev.passDone, 0);
    if (result !== true && settings.tracing)
      remark(result ? 'callback' : 'error', `the callback returns ${describeValue(result)}`);
    if (result === false) accepted = refuse(range);
    else if (result !== true) finishes.push([claimFinish(result, ops), notifier]);
  }
  for (const [finish, notifier] of finishes) {
    hit(Path.secondPass);
    note(Ev.passTwo, i32[live(finish) + Header.label]);
    if (settings.tracing) retell(`second pass for ${nameOf(finish)}`);
    atomic.store(finish.inFlight, 0);
    intervalCallbacks[notifier.ops].invalidateFinish?.call(asDriver(), finish, range, seq, notifier);
    note(Ev.passDone, 0);
  }
  return accepted;
}

function start(range: NotifierRange): Invalidation | null {
  const invalidation = open(range);
  if (!isHeard(invalidation)) {
    // Linux takes the pseudo-lock whether or not anyone listens.
    if (settings.checks) mightLock(NOTIFIER_MAP);
    return invalidation;
  }
  const accepted = asCallback(range, () => {
    if (!callIntervals(invalidation)) return false;
    if (!invalidation.classic || startClassic(range)) return true;
    endClassic(range);
    return false;
  });
  if (!accepted) close(invalidation, false);
  return accepted ? invalidation : null;
}

/** On return no device reaches the range, and none can map it until `invalidateRangeEnd`. */
export function invalidateRangeStart(
  mm: Mm,
  event: NotifierEvent,
  from: number,
  to: number,
  owner: Device | null = null,
): Invalidation {
  mightSleep();
  return start({ mm, event, start: from, end: to, owner, blockable: true }) as Invalidation;
}

/** Callbacks may not sleep, and may refuse: the result is then null, and there is nothing to end. */
export function tryInvalidateRangeStart(mm: Mm, event: NotifierEvent, from: number, to: number): Invalidation | null {
  return start({ mm, event, start: from, end: to, owner: null, blockable: false });
}

export function invalidateRangeEnd(invalidation: Invalidation): void {
  const { range, classic } = invalidation;
  mmWatch.invalidated(range);
  close(invalidation, classic);
  if (!classic) return;
  asCallback(range, () => endClassic(range));
  const subs = range.mm.subscriptions;
  subs.lock.lock();
  subs.unended--;
  subs.lock.unlock();
  wakeWaiters(subs.changed);
}

/** The address space is going away. As in Linux, release callbacks run outside the notifier pseudo-lock. */
export function releaseNotifiers(mm: Mm): void {
  const invalidation = open({ mm, event: 'release', start: 0, end: END_OF_ADDRESSES, owner: null, blockable: true });
  if (isHeard(invalidation)) hit(Path.notifierRelease);
  callIntervals(invalidation);
  close(invalidation, false);
  if (invalidation.classic) releaseClassic(mm.subscriptions);
  mmWatch.invalidated(invalidation.range);
}
