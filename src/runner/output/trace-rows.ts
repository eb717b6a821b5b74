// Which of a trace's events a reader needs.
import type { Finding, TraceEvent } from '../../shared/base/finding.js';
import { plural } from '../io/text.js';
import { findLoop, shapeOf } from './loop.js';

/** An event, or a note on what is not shown. */
export type Row = TraceEvent | string;

/** Steps that are the machinery of a larger one. */
const MINOR_KINDS = new Set(['lock', 'unlock', 'entry', 'call', 'resume', 'pass-done', 'memory']);
/** The core does these too, at every turn. */
const MINOR_OUTSIDE_DRIVER = new Set(['access', 'ref', 'rcu']);
/** Taken at every turn by the core, and of interest only where an actor waits for one. */
export const INNER_LOCKS =
  /^(page_table_lock|notifier_lock|device_directory_lock|swap_lock|xa_lock|userfaultfd_queue|anon_vma|i_mmap_rwsem)/;

const LONGEST_PERIOD = 40;
/** A fold hides at least so many rounds, and rows. */
const FEWEST_FOLDED = { rounds: 3, rows: 8 };
const MAX_ROWS = 2000;

export function isFailedTry({ kind, text }: TraceEvent): boolean {
  return kind === 'lock' && text.endsWith(' fails');
}

/** An access or a count that tells nothing of the driver. */
export function isRoutine({ kind, text, site }: TraceEvent): boolean {
  if (!MINOR_OUTSIDE_DRIVER.has(kind)) return false;
  return site === undefined || /^(read|write) (mm_users|the notifier sequence)$/.test(text);
}

/** A remark on the core's own bookkeeping, which is not even a step. */
const isAside = (event: TraceEvent): boolean => event.kind !== 'access' && isRoutine(event);

export function stepAfter(events: readonly TraceEvent[], index: number): TraceEvent | undefined {
  do index++;
  while (index < events.length && isAside(events[index]));
  return events.at(index);
}

function matters(event: TraceEvent): boolean {
  if (MINOR_KINDS.has(event.kind)) return isFailedTry(event);
  return !isRoutine(event) && (event.kind === 'wait' || !INNER_LOCKS.test(event.object ?? ''));
}

/** Before the first switch, an operation in which the driver had no part is only set-up, and its name is enough. */
function setUp(events: readonly TraceEvent[], cited: Set<number>): Set<number> {
  const hidden = new Set<number>();
  let begun = 0;
  for (let i = 1; i < events.length && events[i].actor === events[0].actor; i++) {
    if (events[i].kind !== 'operation') continue;
    const inside = events.slice(begun + 1, i);
    if (!inside.some(({ site, step, kind }) => site !== undefined || kind === 'print' || cited.has(step)))
      inside.forEach((_, nth) => hidden.add(begun + 1 + nth));
    begun = i;
  }
  return hidden;
}

/** Of rows that come again and again, as for each page of a range, the first and the last round stay. */
function fold(rows: Row[], mustStay: (row: Row) => boolean): Row[] {
  const shapes = rows.map((row, i) =>
    typeof row === 'string' || mustStay(row) ? i : `${row.actor} ${row.site} ${shapeOf(row)}`,
  );
  const folded: Row[] = [];
  for (let at = 0; at < rows.length;) {
    let best = { period: 1, rounds: 0 };
    for (let period = 1; period <= LONGEST_PERIOD; period++) {
      let end = at + period;
      while (end < rows.length && shapes[end] === shapes[end - period]) end++;
      const rounds = Math.floor((end - at) / period) - 2;
      if (
        rounds >= FEWEST_FOLDED.rounds &&
        (best.rounds === 0 || (rounds + 2) * period > (best.rounds + 2) * best.period)
      )
        best = { period, rounds };
    }
    const { period, rounds } = best;
    if (rounds * period < FEWEST_FOLDED.rows) {
      folded.push(rows[at++]);
      continue;
    }
    const above = period === 1 ? 'row' : `${period} rows`;
    folded.push(...rows.slice(at, at + period), `the ${above} above, ${rounds} more times but for the numbers`);
    at += (rounds + 1) * period;
  }
  return folded;
}

/** For a run that is long even when folded. */
function cut(rows: Row[], mustStay: (row: Row) => boolean): Row[] {
  const kept: Row[] = [];
  let omitted = 0;
  rows.forEach((row, i) => {
    if (Math.min(i, rows.length - 1 - i) >= MAX_ROWS / 2 && !mustStay(row)) return void omitted++;
    if (omitted > 0) kept.push(`${plural(omitted, 'row')} left out; --verbose shows every step`);
    omitted = 0;
    kept.push(row);
  });
  return kept;
}

export function keyRows(events: readonly TraceEvent[], finding: Finding | undefined): Row[] {
  const cited = new Set(finding?.related?.map(({ step }) => step));
  const hidden = setUp(events, cited);
  const loop = findLoop(events, finding);
  const rows = events.flatMap((event, i): Row[] => {
    if (hidden.has(i) || (loop && !loop.shows(i)) || (isAside(event) && i !== loop?.start)) return [];
    const next = stepAfter(events, i);
    // Where an actor stopped, and what came just before the failure, count however small they are.
    const isLast = next !== undefined && (next.actor !== event.actor || next.kind === 'finding');
    // A loop may be made of nothing but small steps.
    const isShown = matters(event) || isLast || i === loop?.start;
    return [...(i === loop?.start ? [loop.note] : []), ...(isShown ? [event] : [])];
  });
  const mustStay = (row: Row): boolean => typeof row === 'string' || row.kind === 'print' || cited.has(row.step);
  return cut(fold(rows, mustStay), mustStay);
}
