// A replayed run as Trace Event JSON. Each actor is a process, and each event takes one microsecond.
import { toJson } from '../io/json.js';
import { actorsOf } from '../output/trace-events.js';
import type { ReplayReport } from '../replay/replay.js';
import { assignTracks, blameFailure, findSpans, type Span, type SpanKind } from './timeline.js';

/** Slices on one thread must nest, and holds need not. So each sort has threads of its own, in this order. */
const GROUPS = ['operations', 'invalidations', 'callbacks', 'locks', 'waits', 'steps'] as const;
type Group = (typeof GROUPS)[number];

const GROUP_OF: Record<SpanKind, Group> = {
  operation: 'operations',
  invalidation: 'invalidations',
  'pass-one': 'callbacks',
  'pass-two': 'callbacks',
  hold: 'locks',
  wait: 'waits',
};

const MARKED_KINDS = new Set(['lock-drop', 'retry', 'inject', 'finding']);
const TRACKS_A_GROUP = 1 << 16;

const nameOf = ({ kind, label }: Span): string => (kind === 'wait' ? `wait for ${label}` : label);

export function exportPerfetto(report: ReplayReport): string {
  const { findings, driver, digest, exact, divergence, program } = report;
  const [finding] = findings;
  const trace = blameFailure(report.trace, finding);
  const records: object[] = [];
  const pids = new Map(actorsOf(trace).map((actor, i) => [actor, i + 1]));
  for (const [name, pid] of pids) records.push({ ph: 'M', name: 'process_name', pid, args: { name } });

  const tids = new Map<string, number>();
  function place(actor: string, group: Group, track: number): { pid: number; tid: number } {
    const pid = pids.get(actor) as number;
    const key = `${pid} ${group} ${track}`;
    // As on Linux, no two processes share a thread id, and none is a process's.
    const tid = tids.get(key) ?? pids.size + tids.size + 1;
    if (!tids.has(key)) {
      tids.set(key, tid);
      const order = GROUPS.indexOf(group) * TRACKS_A_GROUP + track;
      records.push({ ph: 'M', name: 'thread_name', pid, tid, args: { name: group } });
      records.push({ ph: 'M', name: 'thread_sort_index', pid, tid, args: { sort_index: order } });
    }
    return { pid, tid };
  }

  const spans = findSpans(trace);
  const tracks = assignTracks(spans, ({ actor, kind }) => `${GROUP_OF[kind]} ${actor}`);
  spans.forEach((span, i) => {
    const ts = Math.max(span.start, 0);
    const dur = Math.min(span.end + 1, trace.length) - ts;
    const args = { site: trace[span.start]?.site, unfinished: span.end === trace.length || undefined };
    const where = place(span.actor, GROUP_OF[span.kind], tracks[i]);
    records.push({ ph: 'X', name: nameOf(span), cat: span.kind, ts, dur, ...where, args });
  });

  trace.forEach(({ actor, kind, text, step, site }, ts) => {
    const common = { cat: kind, ts, ...place(actor, 'steps', 0) };
    records.push({ ph: 'X', name: text, dur: 1, ...common, args: { step, site } });
    if (kind === 'finding' && finding) {
      const { title, rule, cycle } = finding;
      records.push({ ph: 'i', s: 'g', name: `${finding.kind}: ${title}`, ...common, args: { rule, cycle } });
    } else if (MARKED_KINDS.has(kind)) {
      records.push({ ph: 'i', s: 'p', name: text, ...common });
    }
  });

  const otherData = toJson({ driver, digest, exact, divergence, program });
  return `{"traceEvents":[\n${records.map(toJson).join(',\n')}\n],\n"otherData":${otherData}}\n`;
}
