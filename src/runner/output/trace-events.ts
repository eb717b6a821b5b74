// What a whole trace tells of its run.
import { REMARK_KINDS, type TraceEvent } from '../../shared/base/finding.js';
import { Limit } from '../../shared/base/layout.js';

const UNLOGGED = new Set<string>([...REMARK_KINDS, 'print']);

/** The trace is a ring, so a very long run loses its beginning. */
export function isCutShort(events: readonly TraceEvent[]): boolean {
  return events.filter(({ kind }) => !UNLOGGED.has(kind)).length >= (Limit.traceEvents as number);
}

export function actorsOf(events: readonly TraceEvent[]): string[] {
  return [...new Set(events.map(({ actor }) => actor))];
}
