// Finds the loop of a livelock in its trace.
import type { Finding, TraceEvent } from '../../shared/base/finding.js';
import { number } from '../io/text.js';
import { isCutShort } from './trace-events.js';

export interface Loop {
  /** Indexes of events: the last whole round is from `start` up to `end`. */
  start: number;
  end: number;
  /** Says how often it went round. */
  note: string;
  /** Whether an event is in the lead-in, in the first round or that last one, or the failure. */
  shows: (index: number) => boolean;
}

const FEWEST_ROUNDS = 3;
/** These depend on who else runs, and not on the loop. */
const CHANCE_KINDS = new Set(['wait', 'resume', 'print']);

/** What stays the same from round to round. */
export function shapeOf({ kind, text }: TraceEvent): string {
  return `${kind} ${text.replace(/\d+/g, '')}`;
}

function indexesBy(events: readonly TraceEvent[], indexes: number[], keyOf: (event: TraceEvent) => string): number[][] {
  const groups = new Map<string, number[]>();
  for (const index of indexes) {
    const key = keyOf(events[index]);
    (groups.get(key) ?? groups.set(key, []).get(key))?.push(index);
  }
  return [...groups.values()];
}

/** A round runs from one to the next of the busiest actor's rarest step. */
export function findLoop(events: readonly TraceEvent[], finding: Finding | undefined): Loop | undefined {
  if (finding?.kind !== 'livelock') return undefined;
  const isProgress = ({ kind }: TraceEvent): boolean => kind === 'operation' || kind === 'result';
  const stall = events.findLastIndex(isProgress);
  const middle = (stall + events.length) >> 1;
  const steps = [...events.keys()].filter((index) => !CHANCE_KINDS.has(events[index].kind));
  const late = (indexes: number[]): number[] => indexes.filter((index) => index > middle);
  const [busiest] = indexesBy(events, late(steps), ({ actor }) => actor).sort((a, b) => b.length - a.length);
  if (!busiest) return undefined;
  const { actor } = events[busiest[0]];
  const begun = events.findLastIndex((event) => event.actor === actor && isProgress(event));
  const own = steps.filter((index) => index > begun && events[index].actor === actor);
  const repeated = indexesBy(events, own, shapeOf)
    .map((indexes) => ({ indexes, times: late(indexes).length }))
    .filter(({ times }) => times >= FEWEST_ROUNDS);
  // The halfway line cuts a round, so counts that differ by one are the same; the step that came first then opens it.
  const fewest = Math.min(...repeated.map(({ times }) => times));
  const marks = repeated.find(({ times }) => times <= fewest + 1)?.indexes;
  if (!marks) return undefined;
  const [start, end] = marks.slice(-2);
  const times = `${isCutShort(events) ? 'at least ' : ''}${number(marks.length - 1)} times`;
  return {
    start,
    end,
    note: `${actor} went round this loop ${times}; steps ${events[start].step} to ${events[end - 1].step} are its last whole round`,
    shows: (index) =>
      index < marks[1] ||
      (index <= stall && events[index].actor !== actor) ||
      (index >= start && index < end) ||
      index === events.length - 1,
  };
}
