// The collision-retry protocol between a driver's fault and its invalidation callback.
import * as atomic from '../actor/atomic.js';
import { settings } from '../actor/cpu.js';
import { label } from '../arena/labels.js';
import { mightSleep } from '../lockdep/held.js';
import { mightLock, NOTIFIER_MAP } from '../lockdep/lockdep.js';
import { Ev } from '../log/events.js';
import { hit, Path } from '../log/paths.js';
import { report } from '../log/report.js';
import { note, retell } from '../log/trace.js';
import { nameOf } from '../memory/names.js';
import { live } from '../memory/views.js';
import type { Subscriptions } from '../mm/subscriptions.js';
import type { Mm } from '../mm/types.js';
import { point } from '../sched/point.js';
import { waitUntil } from '../sync/wait-queue.js';
import type { MmuIntervalNotifier, MmuNotifier } from './types.js';

/** Listed as held by an actor between the start and the end of its invalidation. */
export const OPEN_INVALIDATION = label('an open invalidation');
const SEQUENCE = label('the notifier sequence');

export function isFrozen(subs: Subscriptions): boolean {
  return (subs.sequence & 1) !== 0;
}

export function waitForInvalidations(subs: Subscriptions, done: () => boolean): void {
  waitUntil(subs.changed, OPEN_INVALIDATION, done, { object: subs.$at });
}

export function registeredMm(notifier: MmuIntervalNotifier | MmuNotifier): Mm {
  return (
    notifier.mm ??
    report('api-misuse', 'a notifier was used while not registered', 'It was never inserted, or has been removed.')
  );
}

function sequenceWord(notifier: MmuIntervalNotifier, event: Ev): number {
  point(event, SEQUENCE, 0);
  live(notifier);
  return notifier.sequence;
}

/**
 * Sleeps out an invalidation that has hit this notifier, so no lock that its callback takes may be held.
 * @opaque
 */
export function mmuIntervalReadBegin(notifier: MmuIntervalNotifier): number {
  mightSleep();
  const subs = registeredMm(notifier).subscriptions;
  subs.lock.lock();
  const seq = atomic.load(sequenceWord(notifier, Ev.read));
  const colliding = seq === subs.sequence;
  if (settings.tracing)
    retell(`readBegin ${nameOf(notifier)}: seq ${seq}${colliding ? ', which is being invalidated' : ''}`);
  subs.lock.unlock();
  mightLock(NOTIFIER_MAP);
  if (colliding) {
    hit(Path.readBeginWait);
    waitForInvalidations(subs, () => subs.sequence !== seq);
  }
  return seq;
}

/** For the invalidation callback, under the lock that `mmuIntervalReadRetry` is called with. */
export function mmuIntervalSetSeq(notifier: MmuIntervalNotifier, seq: number): void {
  if (!(seq & 1))
    report('api-misuse', 'set_seq was given an even sequence', 'Pass on the sequence that the callback was given.');
  atomic.store(sequenceWord(notifier, Ev.write), seq);
  if (settings.tracing) retell(`setSeq ${nameOf(notifier)} = ${seq}`);
}

/**
 * `call` names the driver's call for the trace. The machine's own checks have none.
 * @opaque
 */
export function isStale(notifier: MmuIntervalNotifier, seq: number, call?: string): boolean {
  const current = atomic.load(sequenceWord(notifier, Ev.read));
  if (call && settings.tracing)
    retell(`${call} ${nameOf(notifier)}, seq ${seq}: ${current === seq ? 'false' : `true, it is ${current}`}`);
  if (current === seq) return false;
  hit(Path.seqRetry);
  note(Ev.seqRetry, 0);
  return true;
}

/** A hint that needs no lock: true means that a retry is certain, false promises nothing. */
export function mmuIntervalCheckRetry(notifier: MmuIntervalNotifier, seq: number): boolean {
  return isStale(notifier, seq, 'checkRetry');
}

/** Whether what was read since `mmuIntervalReadBegin` is stale. The answer holds only while the driver's lock does. */
export function mmuIntervalReadRetry(notifier: MmuIntervalNotifier, seq: number): boolean {
  return isStale(notifier, seq, 'readRetry');
}
