// A trace as assets/report.js wants it: in columns, with each text stored once, and with its bars laid out.
import type { TraceEvent } from '../../shared/base/finding.js';
import { assignTracks, findSpans, type Span } from '../export/timeline.js';
import type { Loop } from '../output/loop.js';
import { actorsOf } from '../output/trace-events.js';
import { INNER_LOCKS, isFailedTry, isRoutine, stepAfter } from '../output/trace-rows.js';
import { excerptsOf } from './sources.js';

/** Steps that only say that another is about to happen, or has. */
const MACHINERY = new Set(['lock', 'unlock', 'entry', 'call', 'pass-done']);

class Dictionary {
  readonly texts: string[] = [];
  private readonly indexes = new Map<string, number>();

  add(text: string): number {
    if (!this.indexes.has(text)) this.indexes.set(text, this.texts.push(text) - 1);
    return this.indexes.get(text) as number;
  }
}

/** A migration may hold 512 folio locks: one bar stands for all that overlap. */
function mergeHolds(spans: readonly Span[]): Span[] {
  const latest = new Map<string, Span>();
  return spans.flatMap((span) => {
    if (span.kind !== 'hold') return span;
    const label = span.label.replace(/ of frame \d+$/, '');
    const key = `${span.actor} ${label}`;
    const earlier = latest.get(key);
    if (earlier && earlier.end > span.start) {
      earlier.end = Math.max(earlier.end, span.end);
      return [];
    }
    latest.set(key, { ...span, label });
    return latest.get(key) as Span;
  });
}

/** The core's inner locks are taken at every turn, and matter only where an actor had to wait for one. */
function keyHolds(spans: readonly Span[]): Set<Span> {
  const waits = new Map<number | undefined, Span[]>();
  for (const span of spans) {
    if (span.kind === 'wait') (waits.get(span.instance) ?? waits.set(span.instance, []).get(span.instance))?.push(span);
  }
  const passed = new Map<number | undefined, number>();
  const blocksSomeone = ({ instance, start, end }: Span): boolean => {
    // Holds come in order, so a wait that is over for one is over for the rest.
    const list = waits.get(instance) ?? [];
    let next = passed.get(instance) ?? 0;
    while (next < list.length && list[next].end < start) next++;
    passed.set(instance, next);
    return next < list.length && list[next].start < end;
  };
  return new Set(
    spans.filter((span) => span.kind === 'hold' && (!INNER_LOCKS.test(span.label) || blocksSomeone(span))),
  );
}

function keySteps(events: readonly TraceEvent[], holds: Set<Span>, loop?: Loop): number[] {
  const ends = new Set([...holds].flatMap(({ start, end }) => [start, end]));
  const isKey = (event: TraceEvent, index: number): boolean => {
    const { kind } = event;
    if (loop && !loop.shows(index)) return false;
    // What came just before the failure is its cause, however small.
    if (stepAfter(events, index)?.kind === 'finding' || index === loop?.start) return true;
    if (kind === 'acquired' || kind === 'released') return ends.has(index);
    return MACHINERY.has(kind) ? isFailedTry(event) : !isRoutine(event);
  };
  return events.flatMap((event, index) => (isKey(event, index) ? index : []));
}

export function traceData(events: readonly TraceEvent[], driver: string, loop?: Loop): object {
  const [texts, sites] = [new Dictionary(), new Dictionary()];
  const actors = actorsOf(events);
  const spans = findSpans(events);
  const holds = keyHolds(spans);

  const isInSight = ({ start, end }: Span): boolean =>
    !loop || loop.shows(start) || loop.shows(end) || (start < loop.start && end >= loop.end);

  const pack = ({ kind, actor, label, start, end }: Span): number[] => [
    texts.add(kind),
    actors.indexOf(actor),
    texts.add(label),
    start,
    end,
  ];
  const layOut = (chosen: Span[]): number[][] => {
    const bars = mergeHolds(chosen);
    // Operations and waits fill their lane. The rest stand side by side at its edge.
    const tracks = assignTracks(bars, ({ actor, kind }) => `${kind === 'operation' || kind === 'wait'} ${actor}`);
    return bars.map((bar, i) => [...pack(bar), tracks[i]]);
  };

  return {
    actors,
    events: {
      step: events.map(({ step }) => step),
      actor: events.map(({ actor }) => actors.indexOf(actor)),
      kind: events.map(({ kind }) => texts.add(kind)),
      text: events.map(({ text }) => texts.add(text)),
      site: events.map(({ site }) => (site ? sites.add(site) : -1)),
    },
    keySteps: keySteps(events, holds, loop),
    round: loop && [loop.start, loop.end],
    spans: spans.map(pack),
    keyBars: layOut(spans.filter((span) => (span.kind !== 'hold' || holds.has(span)) && isInSight(span))),
    allBars: layOut(spans),
    texts: texts.texts,
    sites: sites.texts,
    excerpts: excerptsOf(sites.texts, driver),
  };
}
