// Pairs the events of a trace into spans, and gives each span a track in its actor's lane.
import type { Finding, TraceEvent } from '../../shared/base/finding.js';
import { noticedAt } from '../io/sites.js';
import { isCutShort } from '../output/trace-events.js';

export type SpanKind = 'operation' | 'invalidation' | 'pass-one' | 'pass-two' | 'hold' | 'wait';

export interface Span {
  kind: SpanKind;
  actor: string;
  /** For a hold or a wait, the thing's name; otherwise the text of the first event. */
  label: string;
  instance?: number;
  /** Indexes of events. A span that began before the trace starts at -1; one that never ended ends at its length. */
  start: number;
  end: number;
}

const OPENED_BY: Record<string, SpanKind> = {
  operation: 'operation',
  'invalidate-start': 'invalidation',
  'pass-one': 'pass-one',
  'pass-two': 'pass-two',
  acquired: 'hold',
  wait: 'wait',
};

const CLOSED_BY: Record<string, SpanKind[]> = {
  result: ['operation'],
  'invalidate-end': ['invalidation'],
  'pass-done': ['pass-one', 'pass-two'],
  released: ['hold'],
  resume: ['wait'],
};

/** In order of their starts. */
export function findSpans(events: readonly TraceEvent[]): Span[] {
  const spans: Span[] = [];
  const lacksStart = isCutShort(events);
  const openByActor = new Map<string, Span[]>();
  events.forEach(({ actor, kind, text, object, instance }, index) => {
    const open = openByActor.get(actor) ?? [];
    openByActor.set(actor, open);
    if (kind in OPENED_BY) {
      const span = { kind: OPENED_BY[kind], actor, label: object ?? text, instance, start: index, end: events.length };
      spans.push(span);
      open.push(span);
    } else if (kind in CLOSED_BY) {
      const at = open.findLastIndex(
        (span) => CLOSED_BY[kind].includes(span.kind) && (span.kind !== 'hold' || span.instance === instance),
      );
      if (at >= 0) open.splice(at, 1)[0].end = index;
      else if (kind === 'released' && lacksStart)
        spans.push({ kind: 'hold', actor, label: object ?? text, instance, start: -1, end: index });
    }
  });
  return spans.sort((a, b) => a.start - b.start);
}

/** For each span, the lowest track that no other span of its group is on meanwhile. */
export function assignTracks(spans: readonly Span[], groupOf: (span: Span) => string): number[] {
  const endsByGroup = new Map<string, number[]>();
  return spans.map((span) => {
    const group = groupOf(span);
    const ends = endsByGroup.get(group) ?? [];
    endsByGroup.set(group, ends);
    const free = ends.findIndex((end) => end < span.start);
    const track = free < 0 ? ends.length : free;
    ends[track] = span.end;
    return track;
  });
}

/** The last event says who noticed the failure, and where. For a deadlock or a crash, the finding knows better. */
export function blameFailure(events: readonly TraceEvent[], finding: Finding | undefined): readonly TraceEvent[] {
  const last = events.at(-1);
  if (!finding || last?.kind !== 'finding') return events;
  return events.with(-1, { ...last, actor: finding.actor ?? last.actor, site: noticedAt(finding) });
}
