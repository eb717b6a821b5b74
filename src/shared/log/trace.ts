// The event log. A traced run keeps every step, with its source line, in one ring. Other runs keep the notable
// events in a small ring for each actor, so that a busy one cannot push out what a stuck one did last.
import * as atomic from '../actor/atomic.js';
import { stepCount } from '../actor/clock.js';
import { cpu, settings } from '../actor/cpu.js';
import { actorCount } from '../actor/halt.js';
import { naming } from '../actor/naming.js';
import { actorTag, tagName } from '../actor/roles.js';
import { f64, i32, ledgerWords } from '../arena/arena.js';
import { getText } from '../arena/text.js';
import { Actor, actorAt, Limit, Region } from '../base/layout.js';
import { Ev } from './events.js';
import { currentSite } from './site.js';
import { traceText } from './trace-text.js';

const enum Slot {
  event,
  actor,
  label,
  site,
  step,
  index,
  a,
  b = a + 2,
  c = b + 2,
  /** A fuller text than the event's own; for a lock or a wait, the name of the instance. */
  told = c + 2,
  WORDS = 16,
}

export interface RawEvent {
  event: Ev;
  actor: string;
  label: number;
  site: string;
  told: string;
  step: number;
  a: number;
  b: number;
  c: number;
}

const RECENT_PER_ACTOR = 32;
/** Stacks are dear, and the long middle of a livelock only repeats itself. */
const MAX_SITES = 20000;

const count = ledgerWords(1);
const closedAt = ledgerWords(1);
const sitesAgainFrom = ledgerWords(1);

const slotAt = (slot: number): number => Region.trace + slot * Slot.WORDS;
const tracedSlot = (index: number): number => slotAt(index & (Limit.traceEvents - 1));
const recentSlot = (id: number, nth: number): number => slotAt(id * RECENT_PER_ACTOR + (nth & (RECENT_PER_ACTOR - 1)));

/** For a run that is about to be called a livelock: its last rounds get source lines too. */
export function resumeSites(): void {
  i32[sitesAgainFrom] ||= i32[count];
}

export function siteHandle(): number {
  const isKept =
    i32[count] <= MAX_SITES || (i32[sitesAgainFrom] !== 0 && i32[count] - i32[sitesAgainFrom] <= 4 * MAX_SITES);
  return isKept ? traceText(currentSite()) : 0;
}

export function isOfInstance(event: Ev): boolean {
  return event === Ev.acquired || event === Ev.released || event === Ev.wait;
}

export function record(event: Ev, label: number, a: number, b: number, c: number): void {
  cpu.afterStore?.();
  if (i32[closedAt] !== 0) return;
  const index = atomic.add(count, 1);
  const at = settings.tracing ? tracedSlot(index) : recentSlot(cpu.id, i32[cpu.at + Actor.logged]++);
  i32[at + Slot.index] = index;
  i32[at + Slot.event] = event;
  i32[at + Slot.actor] = actorTag(cpu.id);
  i32[at + Slot.label] = label;
  i32[at + Slot.site] = settings.tracing ? siteHandle() : 0;
  i32[at + Slot.told] = settings.tracing && isOfInstance(event) ? traceText(naming.at(a, label)) : 0;
  i32[at + Slot.step] = settings.controlled ? stepCount() : index;
  f64[(at + Slot.c) >> 1] = c;
  f64[(at + Slot.a) >> 1] = a;
  f64[(at + Slot.b) >> 1] = b;
}

/** Logs a notable event. */
export function note(event: Ev, label: number, a: number = 0, b: number = 0, c: number = 0): void {
  if (settings.checks) record(event, label, a, b, c);
}

/** False too while a driver works out what to print, which is no part of the run. */
export function isTraceOpen(): boolean {
  return settings.tracing && i32[closedAt] === 0 && cpu.peeks === 0;
}

/** Gives the event that this actor has just logged a fuller text. Like a remark, it is no part of the digest. */
export function retell(text: string): void {
  if (isTraceOpen()) i32[tracedSlot(i32[count] - 1) + Slot.told] = traceText(text);
}

export function traceLength(): number {
  return i32[closedAt] || i32[count];
}

/** Drops whatever actors do while they unwind from a finding. */
export function closeTrace(): void {
  atomic.store(closedAt, atomic.load(count));
}

function latest(count: number, most: number): number[] {
  return Array.from({ length: Math.min(count, most) }, (_, i) => Math.max(0, count - most) + i);
}

function slotsInOrder(): number[] {
  const end = traceLength();
  if (settings.tracing) return latest(end, Limit.traceEvents).map(tracedSlot);
  return latest(actorCount(), Infinity)
    .flatMap((id) => latest(i32[actorAt(id) + Actor.logged], RECENT_PER_ACTOR).map((nth) => recentSlot(id, nth)))
    .filter((at) => i32[at + Slot.index] < end)
    .sort((a, b) => i32[a + Slot.index] - i32[b + Slot.index]);
}

export function readTrace(most: number): RawEvent[] {
  return slotsInOrder()
    .slice(-most)
    .map((at) => ({
      event: i32[at + Slot.event],
      actor: tagName(i32[at + Slot.actor]),
      label: i32[at + Slot.label],
      site: getText(i32[at + Slot.site]),
      told: getText(i32[at + Slot.told]),
      step: i32[at + Slot.step],
      a: f64[(at + Slot.a) >> 1],
      b: f64[(at + Slot.b) >> 1],
      c: f64[(at + Slot.c) >> 1],
    }));
}
