// Programs as one C file: tables of steps, set into the interpreter in assets/export.c.
import { formatOps } from '../../workers/program/format.js';
import { blockEnd } from '../../workers/program/vocabulary.js';
import { readAsset } from '../io/files.js';
import { printable } from '../io/text.js';
import type { SourceProgram } from '../program/parse.js';
import { counterpartOf, stepFields } from './counterparts.js';

const MARKER = '/* PROGRAMS */';

export interface CExport {
  text: string;
  /** One line for each operation that has no counterpart. */
  gaps: string[];
}

/** Users' text goes nowhere but in these. Three octal digits cannot run on, and an escaped ? starts no trigraph. */
function literal(text: string): string {
  const bytes = Buffer.from(printable(text.replace(/\s/g, ' '))).toString('latin1');
  const escaped = bytes
    .replace(/["\\?]/g, '\\$&')
    .replace(/[^ -~]/g, (byte) => `\\${byte.charCodeAt(0).toString(8).padStart(3, '0')}`);
  return `"${escaped}"`;
}

function tablesOf(program: SourceProgram, id: number, gaps: string[]): string {
  const { ops, expected, seen, file, lines } = program;
  const counterparts = ops.map(counterpartOf);
  const texts = formatOps({ name: '', ops: counterparts.map(({ op }, i) => op ?? ops[i]) });
  const steps = counterparts.map(({ op, gap }, i) => {
    if (gap) gaps.push(`${file}:${lines[i]}: ${gap}`);
    const fields = {
      text: literal(texts[i]),
      ...(op ? stepFields(op) : { action: 'LEFT_OUT' }),
      end: op?.name === 'fork' || op?.name === 'thread' ? blockEnd(ops, i) : 0,
      stated: expected[i] && literal(expected[i]),
      no_counterpart: gap && literal(gap),
    };
    const members = Object.entries(fields).filter(([, value]) => value);
    return `\t{ ${members.map(([name, value]) => `.${name} = ${value}`).join(', ')} },\n`;
  });
  const outcomes = seen.map(({ outcome }) => `\n\t${literal(outcome)},`).join('');
  return (
    `static const struct step steps_${id}[] = {\n${steps.join('')}};\n` +
    `static const char *const seen_${id}[] = {${outcomes} NULL };\n\n`
  );
}

export function exportC(programs: readonly SourceProgram[]): CExport {
  const gaps: string[] = [];
  const tables = programs.map((program, id) => tablesOf(program, id, gaps));
  const list = programs.map(({ name, ops }, id) => `\t{ ${literal(name)}, steps_${id}, ${ops.length}, seen_${id} },\n`);
  const [before, after] = readAsset('export.c').split(MARKER);
  const text = `${before}${tables.join('')}static const struct program programs[] = {\n${list.join('')}};${after}`;
  return { text, gaps };
}
