// Operations and results as text.
import { errnoName } from '../../shared/base/errno-names.js';
import { ARGUMENTS, argumentsOf, CPU, isStructure, type Op, type Program } from './vocabulary.js';

/** The result of an operation that the driver does not offer. */
export const UNSUPPORTED = 'unsupported';

export function formatOp(op: Op): string {
  const words = argumentsOf(op).map((name) => {
    const argument = ARGUMENTS[name];
    return 'words' in argument ? argument.words[op[argument.field]] : op[argument.field];
  });
  return [...(op.dev === CPU ? [] : [`dev${op.dev}`]), op.name, ...words].join(' ');
}

/** One line for each operation, indented by block, with its result where there is one. */
export function formatOps({ ops }: Program, results: readonly (string | undefined)[] = []): string[] {
  const open: string[] = [];
  return ops.map((op, i) => {
    if (op.name === 'exit' || op.name === 'join' || (op.name === 'thread' && open.at(-1) === 'thread')) open.pop();
    const line = '  '.repeat(open.length) + formatOp(op) + (results[i] && !isStructure(op) ? ` => ${results[i]}` : '');
    if (op.name === 'fork' || op.name === 'thread') open.push(op.name);
    return line;
  });
}

export function status(error: number): string {
  return error >= 0 ? 'ok' : errnoName(error);
}

/** Writes repeats as X*K and rising numbers as A..B. */
export function packWords(words: readonly (string | number)[]): string {
  let text = '';
  for (let i = 0; i < words.length;) {
    const word = words[i];
    let same = 1;
    let rising = 1;
    while (words[i + same] === word) same++;
    if (typeof word === 'number') while (words[i + rising] === word + rising) rising++;
    text +=
      (i === 0 ? '' : ' ') + (same > 1 ? `${word}*${same}` : rising > 1 ? `${word}..${words[i + rising - 1]}` : word);
    i += Math.max(same, rising);
  }
  return text;
}

export function okWith(words: readonly (string | number)[]): string {
  return words.length === 0 ? 'ok' : `ok ${packWords(words)}`;
}
