import { basename } from 'node:path';
import type { ActorReport, Finding, RelatedSite } from '../../shared/base/finding.js';
import { noticedAt, shortSite, withShortSite } from '../io/sites.js';
import { shellWord, table, wrap } from '../io/text.js';

const WIDTH = 110;
const CALLERS = 2;
/** A result can list hundreds of pages. */
const MAX_EVENT = 60;

function actorRow({ name, operation, holds, waitsFor, site }: ActorReport): string[] {
  const state = [holds.length > 0 && `holds ${holds.join(', ')}`, waitsFor && `waits for ${waitsFor}`].filter(Boolean);
  return [name, operation ?? '', state.join('; '), shortSite(site ?? '')];
}

/** A table if that fits the width; otherwise each row is wrapped beside its first cell. */
function fitted(rows: string[][]): string[] {
  const lines = table(rows, '    ');
  if (lines.every((line) => line.length <= WIDTH)) return lines;
  const indent = ' '.repeat(6 + Math.max(...rows.map(([first]) => first.length)));
  return rows.flatMap(([first, ...rest]) => {
    const [line = '', ...more] = wrap(rest.filter(Boolean).join('  '), WIDTH, indent);
    return [(`    ${first}`.padEnd(indent.length) + line.trimStart()).trimEnd(), ...more];
  });
}

function hanging(text: string, indent: string): string[] {
  return wrap(text, WIDTH, `${indent}  `).map((line, i) => (i === 0 ? line.slice(2) : line));
}

/** A related site as a sentence, but for its lines. */
export function tellRelated({ what, actor, operation, step, times }: RelatedSite): string {
  return `Step ${step}, ${actor}${operation ? ` in "${operation}"` : ''}: ${what}${times ? ` (${times} times)` : ''}`;
}

function relatedLines(row: RelatedSite): string[] {
  const callers = (row.callers ?? []).slice(0, CALLERS).map((site) => basename(site));
  return [
    ...hanging(tellRelated(row), '    '),
    ...(row.site ? hanging(`at ${[shortSite(row.site), ...callers].join(', from ')}`, '      ') : []),
  ];
}

function noticedLines(finding: Finding): string[] {
  const { actor, site, program } = finding;
  const noticed = noticedAt(finding);
  const where = [actor && `on ${actor}`, noticed && `at ${shortSite(noticed)}`, program && `in program ${program}`];
  const sentences = [
    where.some(Boolean) && `Noticed ${where.filter(Boolean).join(' ')}.`,
    site && site !== noticed && `It goes back to the driver at ${shortSite(site)}.`,
  ];
  return wrap(sentences.filter(Boolean).join(' '), WIDTH, '  ');
}

function section(title: string, lines: string[]): string[] {
  return lines.length === 0 ? [] : ['', `  ${title}`, ...lines];
}

export function headline({ kind, title }: Finding): string {
  return `${kind}: ${title}`;
}

export function ruleLines(finding: Finding): string[] {
  const { rule, cycle = [], stack = [], related = [], kind } = finding;
  return [
    ...wrap(rule, WIDTH, '  '),
    ...cycle.flatMap((link) => hanging(withShortSite(link), '    ')),
    ...noticedLines(finding),
    ...(kind === 'crash' ? stack.map((frame) => `    at ${withShortSite(frame)}`) : []),
    ...section('How it came about', related.flatMap(relatedLines)),
  ];
}

export function actorLines({ actors }: Finding): string[] {
  return section('Actors', fitted(actors.map(actorRow)));
}

export function formatFinding(finding: Finding): string[] {
  return [
    headline(finding),
    ...ruleLines(finding),
    ...actorLines(finding),
    ...section(
      'Last events',
      fitted(
        finding.events.map(({ actor, text, site }) => [
          actor,
          text.length > MAX_EVENT ? `${text.slice(0, MAX_EVENT - 3)}...` : text,
          shortSite(site ?? ''),
        ]),
      ),
    ),
    ...(finding.replay ? ['', `  Run it again: mirrorlab replay ${shellWord(finding.replay)}`] : []),
    '',
  ];
}
