// One operation, or one result. A mistake is thrown as a Mistake, which the file's parser gives a line number.
import * as errnos from '../../shared/base/errno.js';
import { NOTIFIER_EVENTS, type NotifierEvent } from '../../shared/base/notifier-events.js';
import { PAGE_SIZE, PROGRAM_BASE, TASK_SIZE } from '../../shared/base/page.js';
import { MAX_GPUS } from '../../shared/base/settings.js';
import { packWords, UNSUPPORTED } from '../../workers/program/format.js';
import {
  type Argument,
  ARGUMENTS,
  argumentsOf,
  CPU,
  CPU_OPS,
  DEVICE_OPS,
  makeOp,
  type Op,
  type OpName,
  STRUCTURE_OPS,
} from '../../workers/program/vocabulary.js';
import { LIMITS } from '../io/limits.js';
import { quote, suggest } from '../io/suggest.js';

export class Mistake extends Error {}

const FIRST_PAGE = -PROGRAM_BASE / PAGE_SIZE;
const END_PAGE = (TASK_SIZE - PROGRAM_BASE) / PAGE_SIZE;
const MAX_VALUE = 2 ** 32 - 1;

const NUMBERS: Partial<Record<Argument, [what: string, least: number, most: number]>> = {
  P: ['a page', FIRST_PAGE, END_PAGE - 1],
  TO: ['a page', FIRST_PAGE, END_PAGE - 1],
  N: ['a count', 0, LIMITS.pages],
  SIZE: ['a count', 0, END_PAGE - FIRST_PAGE],
  V: ['a value', 0, MAX_VALUE],
};

// Looked up by what was typed, so that every operation shares one copy of its name.
const namesOf = (names: readonly string[]): Map<string, OpName> => new Map(names.map((name) => [name, name as OpName]));
const CPU_NAMES = namesOf([...Object.keys(CPU_OPS), ...STRUCTURE_OPS]);
const DEVICE_NAMES = namesOf(Object.keys(DEVICE_OPS));

const STATUSES = ['ok', UNSUPPORTED, 'SIGSEGV', 'SIGBUS', ...Object.keys(errnos)];
const STATES = ['none', 'error', 'zero', 'r', 'w', 'huge-r', 'huge-w', 'dev-r', 'dev-w', 'dev-huge-r', 'dev-huge-w'];

/** NaN unless it is a decimal or hexadecimal integer. */
function toNumber(word: string): number {
  if (!/^-?(\d+|0x[\da-f]+)$/.test(word)) return NaN;
  return word[0] === '-' ? 0 - Number(word.slice(1)) : Number(word);
}

function usage(op: Op): string {
  const names = argumentsOf(op).map((name) => (name === 'SIZE' ? 'N' : name));
  return `write it as "${[...(op.dev === CPU ? [] : [`dev${op.dev}`]), op.name, ...names].join(' ')}"`;
}

function parseArgument(op: Op, name: Argument, word: string): void {
  const argument = ARGUMENTS[name];
  if (argument.field === 'ioctl') {
    op.ioctl = word;
  } else if ('words' in argument) {
    op[argument.field] = (argument.words as readonly string[]).indexOf(word);
    if (op[argument.field] < 0) throw new Mistake(`${name} cannot be ${quote(word)}; ${suggest(word, argument.words)}`);
  } else {
    const [what, least, most] = NUMBERS[name] as [string, number, number];
    const number = (op[argument.field] = toNumber(word));
    if (Number.isNaN(number)) throw new Mistake(`${quote(word)} is not a whole number; ${usage(op)}`);
    if (number < least || number > most)
      throw new Mistake(`${quote(word)} is past the limit; use ${what} from ${least} to ${most}`);
  }
}

function unknownOp(word: string, dev: number): Mistake {
  if (dev === CPU && DEVICE_NAMES.has(word)) return new Mistake(`${word} needs a device; did you mean "dev0 ${word}"?`);
  if (dev !== CPU && CPU_NAMES.has(word)) return new Mistake(`${word} is not for a device; leave out "dev${dev}"`);
  const known = dev === CPU ? [...CPU_NAMES.keys(), 'program', 'seen', 'dev0'] : [...DEVICE_NAMES.keys()];
  return new Mistake(
    `${word ? `unknown operation ${quote(word)}` : 'the operation is missing'}; ${suggest(word, known)}`,
  );
}

/** `words` are in lower case. */
export function parseOp(words: string[]): Op {
  const dev = /^dev\d+$/.test(words[0]) ? Number(words[0].slice(3)) : CPU;
  if (dev >= MAX_GPUS) throw new Mistake(`${quote(words[0])} is past the limit; use dev0 to dev${MAX_GPUS - 1}`);
  const first = dev === CPU ? 1 : 2;
  const name = (dev === CPU ? CPU_NAMES : DEVICE_NAMES).get(words[first - 1]);
  if (!name) throw unknownOp(words[first - 1] ?? '', dev);
  const op = makeOp(name, dev);
  const names = argumentsOf(op);
  if (words.length - first !== names.length) {
    throw new Mistake(
      `${name} takes ${names.length} argument${names.length === 1 ? '' : 's'}, not ${words.length - first}; ${usage(op)}`,
    );
  }
  for (let i = 0; i < names.length; i++) parseArgument(op, names[i], words[first + i]);
  if (op.page + op.count > END_PAGE)
    throw new Mistake(`the range ends past the 47-bit address space; keep it below page ${END_PAGE}`);
  return op;
}

/** Events may be joined in any order. */
function parseEvents(word: string): string {
  const names = word.split('+');
  const unknown = names.find((name) => !NOTIFIER_EVENTS.includes(name as NotifierEvent));
  if (unknown !== undefined)
    throw new Mistake(`${quote(unknown)} is no kind of event; ${suggest(unknown, NOTIFIER_EVENTS)}`);
  return NOTIFIER_EVENTS.filter((event) => names.includes(event)).join('+');
}

function parseItem(word: string): string | number {
  if (/^[a-z].*\+/.test(word) || NOTIFIER_EVENTS.includes(word as NotifierEvent)) return parseEvents(word);
  const item = STATES.includes(word) ? word : toNumber(word);
  if (Number.isNaN(item))
    throw new Mistake(
      `${quote(word)} is neither a number nor a page state; ${suggest(word, [...STATES, ...NOTIFIER_EVENTS])}`,
    );
  return item;
}

function expand(word: string, items: (string | number)[]): void {
  const [, left, operator, right] = /^(.+?)(?:(\*|\.\.)(.+))?$/.exec(word) as string[];
  const first = parseItem(left);
  const rising = operator === '..';
  const count = !operator ? 1 : rising ? toNumber(right) - Number(first) + 1 : toNumber(right);
  if (!(count >= 1))
    throw new Mistake(`${quote(word)} is not a run; write X*K for K repeats, or A..B with A no more than B`);
  if (items.length + count > LIMITS.pages)
    throw new Mistake(`the result is past the limit of ${LIMITS.pages} pages; split the operation`);
  if (typeof first === 'number' && (first < 0 || first + (rising ? count - 1 : 0) > MAX_VALUE))
    throw new Mistake(`${quote(word)} is past the limit; use a value from 0 to ${MAX_VALUE}`);
  for (let i = 0; i < count; i++) items.push(rising ? (first as number) + i : first);
}

/** Returns the result as the simulator would write it, so that equal results are equal strings. */
export function parseResult([first, ...rest]: string[]): string {
  if (!first) throw new Mistake('the result is missing; write one, such as "ok"');
  const status = STATUSES.find((name) => name.toLowerCase() === first);
  if (!status)
    throw new Mistake(
      `unknown result ${quote(first)}; ${suggest(first.startsWith('o') ? first : first.toUpperCase(), STATUSES)}`,
    );
  if (status.startsWith('SIG')) {
    const page = rest.length === 1 ? toNumber(rest[0]) : NaN;
    if (page >= FIRST_PAGE && page < END_PAGE) return `${status} ${page}`;
    throw new Mistake(`${status} needs the page that failed; write "${status} Q"`);
  }
  if (status !== 'ok' && rest.length > 0) throw new Mistake(`${status} takes nothing after it; remove the rest`);
  const items: (string | number)[] = [];
  for (const word of rest) expand(word, items);
  return items.length === 0 ? status : `${status} ${packWords(items)}`;
}
