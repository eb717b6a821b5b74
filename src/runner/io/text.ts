// Small pieces of terminal output.
import { writeAll } from './streams.js';

/** Users' names and messages must not be able to drive the terminal, or to turn the rest of a line around. */
export function printable(text: string): string {
  return text.replace(/[^\P{Cc}\n\t]|\p{Bidi_Control}/gu, '\ufffd');
}

export function print(lines: readonly string[]): void {
  writeAll('stdout', printable(`${lines.join('\n')}\n`));
}

export function printToStderr(lines: readonly string[]): void {
  if (lines.length > 0) writeAll('stderr', printable(`${lines.join('\n')}\n`));
}

export function number(value: number): string {
  return String(Math.round(value)).replace(/\B(?=(\d{3})+$)/g, ',');
}

export function plural(count: number, noun: string, many: string = `${noun}s`): string {
  return `${number(count)} ${count === 1 ? noun : many}`;
}

/** Columns of numbers go to the right. */
export function table(rows: readonly (readonly string[])[], indent: string = ''): string[] {
  const columns = rows[0]?.map((_, i) => rows.map((row) => row[i] ?? '')) ?? [];
  const widths = columns.map((cells) => cells.reduce((most, cell) => Math.max(most, cell.length), 0));
  const numeric = columns.map((cells) => cells.length > 1 && cells.slice(1).every((cell) => /^[\d,.]+$/.test(cell)));
  return rows.map((row) =>
    (
      indent + row.map((cell, i) => (numeric[i] ? cell.padStart(widths[i]) : cell.padEnd(widths[i]))).join('  ')
    ).trimEnd(),
  );
}

export function wrap(text: string, width: number, indent: string = ''): string[] {
  return (text.match(new RegExp(`\\S.{0,${width - indent.length - 1}}(?=\\s|$)|\\S+`, 'g')) ?? []).map(
    (line) => indent + line.trimEnd(),
  );
}

/** A word that a POSIX shell reads back as it is, for commands that the user may paste. */
export function shellWord(text: string): string {
  return /^[\w@%+=:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}
