// A trace as assets/report.js wants it: in columns, with each text stored once, and with its bars laid out.
import type { TraceEvent } from '../../shared/base/finding.js';
import { actorsOf, assignTracks, findSpans, type Span } from '../export/timeline.js';
import { INNER_LOCKS } from '../output/trace-table.js';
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

/** Two mirrors each have a mirror.lock: unnumbered, two actors would seem to hold one lock at once. */
function numberLocks(spans: readonly Span[]): Span[] {
  const nameOf = ({ label }: Span): string => label.replace(/ \(read\)$/, '');
  const numbers = new Map<string, Map<Span['instance'], number>>();
  for (const span of spans) {
    const name = nameOf(span);
    if (span.kind !== 'hold' || name === 'folio_lock' || INNER_LOCKS.test(name)) continue;
    const known = numbers.get(name) ?? new Map<Span['instance'], number>();
    numbers.set(name, known.set(span.instance, known.get(span.instance) ?? known.size + 1));
  }
  return spans.map((span) => {
    const name = nameOf(span);
    const known = numbers.get(name);
    const number = known && known.size > 1 && known.get(span.instance);
    return number ? { ...span, label: `${name} #${number}${span.label.slice(name.length)}` } : span;
  });
}

/** A migration may hold 512 folio locks: one bar stands for all that overlap. */
function mergeHolds(spans: readonly Span[]): Span[] {
  const latest = new Map<string, Span>();
  return spans.flatMap((span) => {
    if (span.kind !== 'hold') return span;
    const key = `${span.actor} ${span.label}`;
    const earlier = latest.get(key);
    if (earlier && earlier.end > span.start) {
      earlier.end = Math.max(earlier.end, span.end);
      return [];
    }
    latest.set(key, { ...span });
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

function keySteps(events: readonly TraceEvent[], holds: Set<Span>): number[] {
  const ends = new Set([...holds].flatMap(({ start, end }) => [start, end]));
  const isKey = ({ kind, text, site }: TraceEvent, index: number): boolean => {
    // What came just before the failure is its cause, however small.
    if (events[index + 1]?.kind === 'finding') return true;
    if (kind === 'acquired' || kind === 'released') return ends.has(index);
    if (kind === 'access') return site !== undefined && !text.endsWith(' mm_users');
    return !MACHINERY.has(kind);
  };
  return events.flatMap((event, index) => (isKey(event, index) ? index : []));
}

export function traceData(events: readonly TraceEvent[], driver: string): object {
  const [texts, sites] = [new Dictionary(), new Dictionary()];
  const actors = actorsOf(events);
  const spans = numberLocks(findSpans(events));
  const holds = keyHolds(spans);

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
    keySteps: keySteps(events, holds),
    spans: spans.map(pack),
    keyBars: layOut(spans.filter((span) => span.kind !== 'hold' || holds.has(span))),
    allBars: layOut(spans),
    texts: texts.texts,
    sites: sites.texts,
    excerpts: excerptsOf(sites.texts, driver),
  };
}
