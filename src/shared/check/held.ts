// What each actor holds, and the rules that need no more than that.
import { f64, i32 } from '../memory/arena.js';
import { labelName } from '../memory/labels.js';
import { Actor, actorAt, Limit } from '../memory/layout.js';
import { now } from '../sched/clock.js';
import { cpu } from '../sched/cpu.js';
import { settings } from '../settings.js';
import { Ev } from './events.js';
import { countLock, LockStat } from './lock-stats.js';
import { report } from './report.js';
import { record } from './trace.js';

export const enum Hold {
  exclusive,
  shared,
  spinning,
  /** A pseudo-lock or an open invalidation: nobody takes it, but others may wait for its end. */
  context,
}

export const enum Held {
  object,
  label,
  mode,
  since = 4,
  WORDS = 6,
}

export interface HeldLock {
  object: number;
  label: number;
  mode: Hold;
}

export function pushHeld(object: number, label: number, mode: Hold): void {
  const depth = i32[cpu.at + Actor.depth];
  if (depth >= (Limit.heldLocks as number))
    report('lock-misuse', 'too many locks held', `One actor may hold ${Limit.heldLocks} locks.`);
  const at = cpu.at + Actor.held + depth * Held.WORDS;
  i32[at + Held.object] = object;
  i32[at + Held.label] = label;
  i32[at + Held.mode] = mode;
  i32[cpu.at + Actor.depth] = depth + 1;
  if (mode !== Hold.context) countLock(label, LockStat.acquisitions, 1);
  if (settings.holdTimes) f64[(at + Held.since) >> 1] = now();
  if (settings.tracing && mode !== Hold.context) record(Ev.acquired, label, object, 0, mode);
}

function findHeld(object: number): number {
  const first = cpu.at + Actor.held;
  let at = first + (i32[cpu.at + Actor.depth] - 1) * Held.WORDS;
  while (at >= first && i32[at + Held.object] !== object) at -= Held.WORDS;
  return at >= first ? at : 0;
}

function wrongUnlock(at: number, label: number, mode: Hold): never {
  const name = labelName(label);
  if (at === 0)
    return report('lock-misuse', `${name} unlocked but not held`, `Only the holder of ${name} may unlock it.`);
  const [held, released] = mode === Hold.shared ? ['write', 'read'] : ['read', 'write'];
  return report(
    'lock-misuse',
    `${name} unlocked in the wrong mode`,
    `${name} is held for ${held} but was unlocked for ${released}.`,
  );
}

export function popHeld(object: number, label: number, mode: Hold): void {
  const at = findHeld(object);
  if (at === 0 || i32[at + Held.mode] !== (mode as number)) wrongUnlock(at, label, mode);
  if (mode !== Hold.context) {
    if (settings.holdTimes) countLock(i32[at + Held.label], LockStat.holdTime, now() - f64[(at + Held.since) >> 1]);
    if (settings.tracing) record(Ev.released, i32[at + Held.label], object, 0, mode);
  }
  const last = cpu.at + Actor.held + --i32[cpu.at + Actor.depth] * Held.WORDS;
  if (at !== last) i32.copyWithin(at, at + Held.WORDS, last + Held.WORDS);
}

export function assertHeld(object: number, label: number, forWrite: boolean): void {
  if (!settings.checks) return;
  const at = findHeld(object);
  if (at !== 0 && !(forWrite && i32[at + Held.mode] === (Hold.shared as number))) return;
  const name = labelName(label);
  report(
    'lock-misuse',
    `${name} is needed but not held`,
    `This call needs ${name}${forWrite ? ' held exclusively' : ''}.`,
  );
}

export function heldBy(id: number): HeldLock[] {
  const first = actorAt(id) + Actor.held;
  return Array.from({ length: i32[actorAt(id) + Actor.depth] }, (_, i) => {
    const at = first + i * Held.WORDS;
    return { object: i32[at + Held.object], label: i32[at + Held.label], mode: i32[at + Held.mode] };
  });
}

export function describeHold({ label, mode }: Pick<HeldLock, 'label' | 'mode'>): string {
  return labelName(label) + (mode === Hold.shared ? ' (read)' : '');
}

export function assertNothingHeld(): void {
  if (i32[cpu.at + Actor.depth] === 0 && i32[cpu.at + Actor.folioLocks] === 0 && cpu.rcuDepth === 0) return;
  const [lock] = heldBy(cpu.id);
  const name = lock ? labelName(lock.label) : cpu.rcuDepth > 0 ? 'rcu_read_lock' : 'a folio lock';
  report('lock-misuse', `${name} still held on return`, `An operation must release ${name} before it returns.`);
}

/** Every call that can sleep says so, whether or not it will this time. */
export function mightSleep(): void {
  if (cpu.atomicDepth === 0 || !settings.checks) return;
  const spinlock = heldBy(cpu.id).findLast(({ mode }) => mode === Hold.spinning);
  const where = spinlock
    ? `under the spinlock ${labelName(spinlock.label)}`
    : cpu.rcuDepth > 0
      ? 'in an RCU read section'
      : 'in a non-blockable callback';
  report('sleep-in-atomic', `a call that may sleep ${where}`, `Nothing may sleep ${where}.`);
}
