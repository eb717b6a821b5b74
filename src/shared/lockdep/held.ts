// What each actor holds, and the rules that need no more than that.
import { now } from '../actor/clock.js';
import { cpu, settings } from '../actor/cpu.js';
import { Held, heldBy, Hold } from '../actor/holds.js';
import { f64, i32 } from '../arena/arena.js';
import { labelName } from '../arena/labels.js';
import { Actor, Limit } from '../base/layout.js';
import { Ev } from '../log/events.js';
import { blame, type Citation } from '../log/marks.js';
import { report } from '../log/report.js';
import { record } from '../log/trace.js';
import { rememberReleased, rememberTaken, whereReleased, whereTaken } from '../log/unpaired.js';
import { countLock, LockStat } from './lock-stats.js';

/** By mode. */
const TAKEN = ['taken', 'taken for read', 'taken', 'entered'];

const ownLocks = (): Citation[] => whereTaken(({ id }) => id === cpu.id);

export function pushHeld(object: number, label: number, mode: Hold): void {
  const depth = i32[cpu.at + Actor.depth];
  if (depth >= (Limit.heldLocks as number))
    report('lock-misuse', 'too many locks held', `One actor may hold ${Limit.heldLocks} locks.`, {
      related: ownLocks(),
    });
  const at = cpu.at + Actor.held + depth * Held.WORDS;
  i32[at + Held.object] = object;
  i32[at + Held.label] = label;
  i32[at + Held.mode] = mode;
  i32[cpu.at + Actor.depth] = depth + 1;
  if (settings.tracing) rememberTaken(object, label, TAKEN[mode]);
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

export function holds(object: number): boolean {
  return findHeld(object) !== 0;
}

function wrongUnlock(object: number, at: number, label: number, mode: Hold): never {
  const name = labelName(label);
  if (at === 0)
    return report('lock-misuse', `${name} unlocked but not held`, `Only the holder of ${name} may unlock it.`, {
      related: whereReleased(object, cpu.id),
    });
  const [held, released] = mode === Hold.shared ? ['write', 'read'] : ['read', 'write'];
  return report(
    'lock-misuse',
    `${name} unlocked in the wrong mode`,
    `${name} is held for ${held} but was unlocked for ${released}.`,
    { related: whereTaken(({ key, id }) => key === object && id === cpu.id) },
  );
}

export function popHeld(object: number, label: number, mode: Hold): void {
  const at = findHeld(object);
  if (at === 0 || i32[at + Held.mode] !== (mode as number)) wrongUnlock(object, at, label, mode);
  rememberReleased(object, label);
  if (mode !== Hold.context) {
    if (settings.holdTimes) countLock(i32[at + Held.label], LockStat.holdTime, now() - f64[(at + Held.since) >> 1]);
    if (settings.tracing) record(Ev.released, i32[at + Held.label], object, 0, mode);
  }
  const last = cpu.at + Actor.held + --i32[cpu.at + Actor.depth] * Held.WORDS;
  if (at !== last) i32.copyWithin(at, at + Held.WORDS, last + Held.WORDS);
}

/** A writer becomes a reader, and keeps its subclass. */
export function downgradeHeld(object: number, label: number): void {
  const at = findHeld(object);
  const taken = at === 0 ? label : i32[at + Held.label];
  popHeld(object, label, Hold.exclusive);
  pushHeld(object, taken, Hold.shared);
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
    { related: whereReleased(object, cpu.id) },
  );
}

export function assertNothingHeld(): void {
  if (i32[cpu.at + Actor.depth] === 0 && i32[cpu.at + Actor.folioLocks] === 0 && cpu.atomicDepth === 0) return;
  const [lock] = heldBy(cpu.id);
  let name = cpu.rcuDepth > 0 ? 'rcu_read_lock' : cpu.seqcountWrites > 0 ? "a seqcount's write side" : 'a folio lock';
  if (cpu.inWaitCondition) name = 'a prepared wait';
  if (lock) name = labelName(lock.label);
  report(
    'lock-misuse',
    `${name} still held on return`,
    `An operation must release ${name} before it returns.`,
    blame(ownLocks()),
  );
}

/** The labels of other sections in which nothing may sleep. */
export const atomicSections = new Set<number>();

function atomicContext(): string {
  const section = heldBy(cpu.id).findLast(({ label }) => atomicSections.has(label));
  if (section) return `after ${labelName(section.label)}`;
  const spinlock = heldBy(cpu.id).findLast(({ mode }) => mode === Hold.spinning);
  if (spinlock) return `under the spinlock ${labelName(spinlock.label)}`;
  if (cpu.rcuDepth > 0) return 'in an RCU read section';
  if (cpu.inInterrupt) return 'in an interrupt';
  if (cpu.seqcountWrites > 0) return "in a seqcount's write section";
  return cpu.inWaitCondition ? 'in the condition of a wait' : 'in a non-blockable callback';
}

/** Every call that can sleep says so, whether or not it will this time. */
export function mightSleep(): void {
  if (cpu.atomicDepth === 0 || !settings.checks) return;
  const where = atomicContext();
  report('sleep-in-atomic', `a call that may sleep ${where}`, `Nothing may sleep ${where}.`, { related: ownLocks() });
}

/** For what the hardware calls. */
export function asInterrupt(handler: () => void): void {
  cpu.atomicDepth++;
  cpu.inInterrupt = true;
  handler();
  cpu.inInterrupt = false;
  cpu.atomicDepth--;
}
