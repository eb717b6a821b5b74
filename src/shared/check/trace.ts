// A ring of events. Every run logs the notable ones; a traced run logs every step, with its source line.
import { f64, i32, staticWords } from '../memory/arena.js';
import * as atomic from '../memory/atomic.js';
import { Limit, Region } from '../memory/layout.js';
import { getText, putText } from '../memory/text.js';
import { stepCount } from '../sched/controlled.js';
import { cpu } from '../sched/cpu.js';
import { actorTag, tagName } from '../sched/roles.js';
import { settings } from '../settings.js';
import type { Ev } from './events.js';
import { currentSite } from './site.js';

const enum Slot {
  event,
  actor,
  label,
  site,
  step,
  a = 6,
  b = a + 2,
  c = b + 2,
  WORDS = 16,
}

export interface RawEvent {
  event: Ev;
  actor: string;
  label: number;
  site: string;
  step: number;
  a: number;
  b: number;
  c: number;
}

const RECENT = 256;
/** Stacks are dear, and the long tail of a livelock only repeats itself. */
const MAX_SITES = 20000;

const count = staticWords(1);
const closedAt = staticWords(1);

const capacity = (): number => (settings.tracing ? Limit.traceEvents : RECENT);

export function record(event: Ev, label: number, a: number, b: number, c: number): void {
  if (i32[closedAt] !== 0) return;
  const index = atomic.add(count, 1);
  const at = Region.trace + (index & (capacity() - 1)) * Slot.WORDS;
  i32[at + Slot.event] = event;
  i32[at + Slot.actor] = actorTag(cpu.id);
  i32[at + Slot.label] = label;
  i32[at + Slot.site] = settings.tracing && index < MAX_SITES ? putText(currentSite()) : 0;
  i32[at + Slot.step] = settings.controlled ? stepCount() : index;
  f64[(at + Slot.c) >> 1] = c;
  f64[(at + Slot.a) >> 1] = a;
  f64[(at + Slot.b) >> 1] = b;
}

/** Logs a notable event. */
export function note(event: Ev, label: number, a: number = 0, b: number = 0, c: number = 0): void {
  if (settings.checks) record(event, label, a, b, c);
}

/** Drops whatever actors do while they unwind from a finding. */
export function closeTrace(): void {
  atomic.store(closedAt, atomic.load(count));
}

export function readTrace(most: number): RawEvent[] {
  const end = i32[closedAt] || i32[count];
  const events: RawEvent[] = [];
  for (let index = Math.max(0, end - Math.min(most, capacity())); index < end; index++) {
    const at = Region.trace + (index & (capacity() - 1)) * Slot.WORDS;
    events.push({
      event: i32[at + Slot.event],
      actor: tagName(i32[at + Slot.actor]),
      label: i32[at + Slot.label],
      site: getText(i32[at + Slot.site]),
      step: i32[at + Slot.step],
      a: f64[(at + Slot.a) >> 1],
      b: f64[(at + Slot.b) >> 1],
      c: f64[(at + Slot.c) >> 1],
    });
  }
  return events;
}
