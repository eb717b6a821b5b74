import type { ActorReport, Finding } from '../../shared/base/finding.js';
import { shellWord, table, wrap } from '../io/text.js';

const WIDTH = 110;

function actorRow({ name, operation, holds, waitsFor, site }: ActorReport): string[] {
  const state = [holds.length > 0 && `holds ${holds.join(', ')}`, waitsFor && `waits for ${waitsFor}`].filter(Boolean);
  return [name, operation ?? '', state.join('; '), site ?? ''];
}

function section(title: string, lines: string[]): string[] {
  return lines.length === 0 ? [] : ['', `  ${title}`, ...lines];
}

export function headline({ kind, title }: Finding): string {
  return `${kind}: ${title}`;
}

export function ruleLines({ rule, actor, site, program, cycle = [], stack = [], kind }: Finding): string[] {
  const where = [actor && `on ${actor}`, site && `at ${site}`, program && `in program ${program}`]
    .filter(Boolean)
    .join(' ');
  return [
    ...wrap(rule, WIDTH, '  '),
    ...cycle.map((link) => `    ${link}`),
    ...(where ? [`  Noticed ${where}.`] : []),
    ...(kind === 'crash' ? stack.map((frame) => `    at ${frame}`) : []),
  ];
}

export function actorLines({ actors }: Finding): string[] {
  return section('Actors', table(actors.map(actorRow), '    '));
}

export function formatFinding(finding: Finding): string[] {
  return [
    headline(finding),
    ...ruleLines(finding),
    ...actorLines(finding),
    ...section(
      'Last events',
      table(
        finding.events.map(({ actor, text, site }) => [actor, text, site ?? '']),
        '    ',
      ),
    ),
    ...(finding.replay ? ['', `  Run it again: mirrorlab replay ${shellWord(finding.replay)}`] : []),
    '',
  ];
}
