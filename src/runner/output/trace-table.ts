// A replayed run as a table, with a column for each actor.
import type { TraceEvent } from '../../shared/base/finding.js';
import { table } from '../io/text.js';

/** Steps that are the machinery of a larger one. */
const MINOR_KINDS = new Set(['lock', 'unlock', 'entry', 'call', 'resume', 'pass-done', 'access', 'memory']);
/** Taken at every turn by the core, and of interest only where an actor waits for one. */
export const INNER_LOCKS =
  /^(page_table_lock|notifier_lock|device_directory_lock|swap_lock|xa_lock|userfaultfd_queue|anon_vma|i_mmap_rwsem)/;
const MAX_ROWS = 160;

function matters(event: TraceEvent): boolean {
  if (event.kind === 'access')
    return event.site !== undefined && !/^(read|write) (mm_users|the notifier sequence)/.test(event.text);
  return !MINOR_KINDS.has(event.kind) && !(event.kind !== 'wait' && INNER_LOCKS.test(event.object ?? ''));
}

/** What ran before the first switch is only the set-up, so its operations are enough. */
function select(events: readonly TraceEvent[]): TraceEvent[] {
  const firstSwitch = events.findIndex(({ actor }) => actor !== events[0].actor);
  const raceStart = events.findLastIndex(({ kind }, i) => kind === 'operation' && (firstSwitch < 0 || i < firstSwitch));
  return events.filter((event, i) => {
    if (i < raceStart) return event.kind === 'operation' || event.kind === 'print';
    return matters(event) || (events[i + 1] !== undefined && events[i + 1].actor !== event.actor);
  });
}

function cell({ kind, text }: TraceEvent): string {
  if (kind === 'print') return `  | ${text.replaceAll('\t', ' ')}`;
  return kind === 'operation' ? `> ${text}` : kind === 'finding' ? `*** ${text}` : `  ${text}`;
}

export function traceTable(events: readonly TraceEvent[], everything: boolean): string[] {
  const chosen = everything ? events : select(events);
  const actors = [...new Set(chosen.map(({ actor }) => actor))];
  const rows = chosen.map((event) => [
    String(event.step),
    ...actors.map((actor) => (actor === event.actor ? cell(event) : '')),
    event.site?.replace(/^src\/driver\//, '') ?? '',
  ]);
  const omitted = everything ? 0 : Math.max(0, rows.length - MAX_ROWS);
  rows.splice(MAX_ROWS / 2, omitted);
  const lines = table([['step', ...actors, 'driver'], ...rows]);
  if (omitted > 0) lines.splice(MAX_ROWS / 2 + 1, 0, `  ... ${omitted} rows left out; --verbose shows every step ...`);
  return lines;
}
