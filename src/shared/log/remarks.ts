// Rows that only explain a traced run. They are no scheduling points and no part of its digest, so one may be added or
// reworded without spoiling a replay file. Call these under `if (settings.tracing)`, so that no other run builds the text.
import { stepCount } from '../actor/clock.js';
import { cpu, settings } from '../actor/cpu.js';
import { actorTag, tagName } from '../actor/roles.js';
import { i32, ledgerWords } from '../arena/arena.js';
import { getText } from '../arena/text.js';
import { errnoName } from '../base/errno-names.js';
import { REMARK_KINDS, type RemarkKind, type TraceEvent } from '../base/finding.js';
import { Limit, Region } from '../base/layout.js';
import { isTraceOpen, siteHandle, traceLength } from './trace.js';
import { traceText } from './trace-text.js';

const enum Slot {
  kind,
  text,
  actor,
  site,
  step,
  after,
  WORDS = 8,
}

/** Remarks between two events are told apart by a fraction of an event. */
const FRACTION = 2 ** -26;

const count = ledgerWords(1);
const slotAt = (index: number): number => Region.remarks + (index & (Limit.remarks - 1)) * Slot.WORDS;

/** Adds a row. To say more about the scheduling point that has just passed, use `retell`. */
export function remark(kind: RemarkKind, text: string): void {
  if (!isTraceOpen()) return;
  const at = slotAt(i32[count]++);
  i32[at + Slot.kind] = REMARK_KINDS.indexOf(kind);
  i32[at + Slot.text] = traceText(text);
  i32[at + Slot.actor] = actorTag(cpu.id);
  i32[at + Slot.site] = siteHandle();
  i32[at + Slot.step] = stepCount();
  i32[at + Slot.after] = traceLength();
}

/** Passes on what a call or a callback returned, with a row if it is an errno. Any run may call this. */
export function answer(call: string, result: number): number {
  if (result < 0 && settings.tracing) remark('error', `${call} returns -${errnoName(result)}`);
  return result;
}

/** How many events have been logged, and a fraction for the remarks. */
export function tracePosition(): number {
  return traceLength() + i32[count] * FRACTION;
}

/** `after` compares with `tracePosition`. */
export function readRemarks(): (TraceEvent & { after: number })[] {
  const first = Math.max(0, i32[count] - Limit.remarks);
  return Array.from({ length: i32[count] - first }, (_, i) => {
    const at = slotAt(first + i);
    const site = getText(i32[at + Slot.site]);
    return {
      after: i32[at + Slot.after] + (first + i + 0.5) * FRACTION,
      step: i32[at + Slot.step],
      actor: tagName(i32[at + Slot.actor]),
      kind: REMARK_KINDS[i32[at + Slot.kind]],
      text: getText(i32[at + Slot.text]),
      ...(site && { site }),
    };
  }).filter(({ text }) => text !== '');
}
