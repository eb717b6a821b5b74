// A replayed run as a table, with a column for each actor. A row has one actor's text, which may run on to the right.
import type { Finding, TraceEvent } from '../../shared/base/finding.js';
import { actorsOf } from './trace-events.js';
import { keyRows } from './trace-rows.js';

const PIPED_WIDTH = 120;
const LEAST_WIDTH = 60;
const GAP = '  ';
const MAX_SITE = 32;
const MAX_LANE = 36;
/** The share of the room that the last actor's text has, at least. */
const LAST_LANE = 0.58;

function cell({ kind, text }: TraceEvent): string {
  if (kind === 'print') return `  | ${text.replaceAll('\t', ' ')}`;
  return kind === 'operation' ? `> ${text}` : kind === 'finding' ? `*** ${text}` : `  ${text}`;
}

/** The file, and its folder if there is room. */
function siteCell(site: string, most: number): string {
  const parts = site.replace(/^src\/driver\//, '').split(/[\\/]/);
  const file = parts[parts.length - 1];
  return [parts.slice(-2).join('/'), file].find(({ length }) => length <= most) ?? `...${file.slice(3 - most)}`;
}

/** Breaks at spaces where it can, and keeps the text's own. */
function broken(text: string, width: number): string[] {
  const lines: string[] = [];
  while (text.length > width) {
    const space = text.lastIndexOf(' ', width);
    const end = space > width / 3 && space > 4 ? space : width;
    lines.push(text.slice(0, end));
    text = `    ${text.slice(end).trimStart()}`;
  }
  return [...lines, text];
}

export function traceTable(
  events: readonly TraceEvent[],
  everything: boolean,
  finding?: Finding,
  columns: number = process.stdout.columns || PIPED_WIDTH,
): string[] {
  const rows = everything ? events : keyRows(events, finding);
  const shown = rows.filter((row) => typeof row !== 'string');
  const widest = (text: (event: TraceEvent) => string, least: number): number =>
    shown.reduce((most, event) => Math.max(most, text(event).length), least);
  const width = Math.max(columns, LEAST_WIDTH);
  const siteOf = ({ site = '' }: TraceEvent): string => siteCell(site, Math.min(MAX_SITE, Math.ceil(width / 3.6)));
  const stepWidth = widest(({ step }) => String(step), 'step'.length);
  const room = width - stepWidth - widest(siteOf, 'driver'.length) - 2 * GAP.length;

  const actors = actorsOf(shown);
  const nameWidth = widest(({ actor }) => actor, 'actor'.length) + 1;
  const lane = Math.min(MAX_LANE, Math.floor((room * (1 - LAST_LANE)) / Math.max(1, actors.length - 1)));
  // With too many actors for a column each, every row names its own.
  const hasLanes = lane >= nameWidth;
  const lead = (actor: string): string =>
    hasLanes ? ' '.repeat(lane * actors.indexOf(actor)) : actor.padEnd(nameWidth);
  const heading = hasLanes
    ? actors
        .map((actor) => actor.padEnd(lane))
        .join('')
        .trimEnd()
    : 'actor';
  const textWidth = Math.min(
    room,
    widest((event) => lead(event.actor) + cell(event), heading.length),
  );
  const line = (step: string, text: string, site: string): string =>
    [step.padStart(stepWidth), text.padEnd(textWidth), site].join(GAP).trimEnd();

  return [
    line('step', heading, 'driver'),
    ...rows.flatMap((row) => {
      if (typeof row === 'string') return broken(`  ... ${row} ...`, width);
      const indent = lead(row.actor);
      const [first, ...rest] = broken(cell(row), room - indent.length);
      return [
        line(String(row.step), indent + first, siteOf(row)),
        ...rest.map((text) => line('', ' '.repeat(indent.length) + text, '')),
      ];
    }),
  ];
}
