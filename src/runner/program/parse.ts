// The .hmm file format.
import { stripVTControlCharacters } from 'node:util';
import { countThreads, isStructure, type Op, type Program } from '../../workers/program/vocabulary.js';
import { InputError } from '../io/errors.js';
import { LIMITS } from '../io/limits.js';
import { readText } from '../io/read-text.js';
import { quote } from '../io/suggest.js';
import { Mistake, parseOp, parseResult } from './parse-line.js';

export interface SourceProgram extends Program {
  file: string;
  /** Each of these goes by operation index. */
  lines: number[];
  expected: (string | undefined)[];
  seen: { outcome: string; line: number }[];
}

interface OpenBlock {
  name: 'fork' | 'thread';
  line: number;
  threads: number;
}

const MOST_KNOWN_OPS = 1 << 16;

const splitWords = (text: string): string[] => (text.trim() === '' ? [] : text.trim().toLowerCase().split(/\s+/));

class Parser {
  readonly programs: SourceProgram[] = [];
  line = 0;
  private open: OpenBlock[] = [];
  private headerLine = 1;
  /** By their text. Long files repeat most of their lines. */
  private readonly knownOps = new Map<string, Op>();

  constructor(private readonly file: string) {}

  read(text: string): void {
    const keyword = /^(program|seen)(?:\s+|$)/i.exec(text);
    if (!keyword) return this.addOp(text);
    const rest = text.slice(keyword[0].length);
    if (keyword[1].toLowerCase() === 'seen') return this.addSeen(rest);
    if (rest === '') throw new Mistake('the program has no name; write "program NAME"');
    this.finishProgram();
    this.begin(rest.replace(/\s+/g, ' '));
  }

  finishProgram(): void {
    const program = this.programs.at(-1);
    const block = this.open.at(-1);
    if (block) {
      this.line = block.line;
      throw new Mistake(
        `this ${block.name} is never closed; add "${block.name === 'fork' ? 'exit' : 'join'}" after its last operation`,
      );
    }
    if (program?.ops.length === 0) {
      this.line = this.headerLine;
      throw new Mistake('the program has no operations; start it with one such as "mmap 0 4 rw private"');
    }
    if (program && program.ops.length > LIMITS.threadedOps && countThreads(program) > 1) {
      this.line = program.lines[LIMITS.threadedOps];
      throw new Mistake(`a program with threads is limited to ${LIMITS.threadedOps} operations; split it`);
    }
  }

  private begin(name: string): SourceProgram {
    this.headerLine = this.line;
    this.programs.push({ name, file: this.file, ops: [], lines: [], expected: [], seen: [] });
    return this.programs.at(-1) as SourceProgram;
  }

  private addOp(text: string): void {
    const program = this.programs.at(-1) ?? this.begin('main');
    if (program.seen.length > 0)
      throw new Mistake('an operation comes after the "seen" lines; move it before them, or start a new program');
    const arrow = text.indexOf('=>');
    const [falseArrow] = (arrow < 0 && /=\s+>|->|=+|[\u2192\u21d2]/.exec(text)) || [];
    if (falseArrow) throw new Mistake(`${quote(falseArrow)} means nothing here; put "=>" before a result`);
    const op = this.opOf(arrow < 0 ? text : text.slice(0, arrow));
    if (isStructure(op)) {
      if (arrow >= 0) throw new Mistake(`${op.name} has no result; remove "=>" and what follows it`);
      this.nest(op);
    }
    program.ops.push(op);
    program.lines.push(this.line);
    program.expected.push(arrow < 0 ? undefined : parseResult(splitWords(text.slice(arrow + 2))));
  }

  private opOf(text: string): Op {
    let op = this.knownOps.get(text);
    if (!op) {
      if (this.knownOps.size === MOST_KNOWN_OPS) this.knownOps.clear();
      this.knownOps.set(text, (op = parseOp(splitWords(text))));
    }
    return { ...op };
  }

  private nest({ name }: Op): void {
    const block = this.open.at(-1);
    if (name === 'fork') {
      if (this.open.filter((outer) => outer.name === 'fork').length >= LIMITS.forkDepth)
        throw new Mistake(`forks are limited to a depth of ${LIMITS.forkDepth}; exit some first`);
      this.open.push({ name, line: this.line, threads: 0 });
    } else if (name === 'thread' && block?.name === 'thread') {
      if (++block.threads > LIMITS.threads)
        throw new Mistake(`at most ${LIMITS.threads} threads can run at once; join these first`);
    } else if (name === 'thread') {
      if (this.open.some((outer) => outer.name === 'thread'))
        throw new Mistake('a thread cannot start threads; add "exit" to end its fork first');
      this.open.push({ name, line: this.line, threads: 1 });
    } else {
      const opener = name === 'exit' ? 'fork' : 'thread';
      if (!block) throw new Mistake(`${name} has no ${opener} before it; add one, or remove this line`);
      if (block.name !== opener)
        throw new Mistake(
          `the ${block.name} on line ${block.line} is still open; add "${name === 'exit' ? 'join' : 'exit'}" before this`,
        );
      this.open.pop();
    }
  }

  private addSeen(text: string): void {
    const program = this.programs.at(-1);
    const start = program?.ops.findIndex(({ name }) => name === 'thread') ?? -1;
    if (!program || start < 0)
      throw new Mistake('a "seen" line needs a program with threads before it; use "=>" to state other results');
    const results = text.split('|').map((result) => parseResult(splitWords(result)));
    const wanted = program.ops.slice(start).filter((op) => !isStructure(op)).length;
    if (results.length !== wanted) {
      throw new Mistake(
        `this has ${results.length} results for ${wanted} operations; give one for each from the first thread on, with | between`,
      );
    }
    program.seen.push({ outcome: results.join(' | '), line: this.line });
  }
}

function cleaned(code: string): string {
  if (code.includes('\0')) throw new Mistake('this is not text; give a .hmm program');
  const stripped = stripVTControlCharacters(code);
  if (/(^|\s)(\/\/|\/\*)/.test(stripped)) throw new Mistake('this looks like a comment; start one with "#"');
  return stripped;
}

/** Gives each program as soon as it is complete, so that it can run while the rest is read. */
function* eachProgram(text: string, file: string): Generator<SourceProgram> {
  const parser = new Parser(file);
  const { programs } = parser;
  // Editors and web pages slip in characters of no width, and terminals colour codes.
  const plain = !/[^ -~\t\r\n]|\/[/*]/.test(text);
  try {
    for (const line of (plain ? text : text.replace(/\p{Cf}/gu, '')).split(/\r\n|[\r\n\u2028\u2029]/)) {
      parser.line++;
      const comment = line.indexOf('#');
      const code = comment < 0 ? line : line.slice(0, comment);
      const trimmed = (plain ? code : cleaned(code)).trim();
      if (trimmed !== '') parser.read(trimmed);
      if (programs.length > 1) yield programs.shift() as SourceProgram;
    }
    parser.finishProgram();
  } catch (error) {
    throw error instanceof Mistake ? new InputError(`${file}:${parser.line}: ${error.message}`) : error;
  }
  if (programs.length === 0)
    throw new InputError(`${file}:1: the file is empty of operations; start it with one such as "mmap 0 4 rw private"`);
  yield programs[0];
}

export function parsePrograms(text: string, file: string): SourceProgram[] {
  return [...eachProgram(text, file)];
}

export function* streamPrograms(files: readonly string[]): Generator<SourceProgram> {
  for (const file of files) yield* eachProgram(readText(file), file);
}

export function readPrograms(files: readonly string[]): SourceProgram[] {
  return [...streamPrograms(files)];
}

/** Without the source's details, which the machine has no use for. */
export function bare({ name, ops }: Program): Program {
  return { name, ops };
}
