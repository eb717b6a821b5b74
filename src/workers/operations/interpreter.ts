// Runs a program. In a group of threads, the main actor takes the first block and new actors the others.
import { i32, ledgerWords, staticWords } from '../../shared/arena/arena.js';
import { Board, getText, putText } from '../../shared/arena/text.js';
import { Limit } from '../../shared/base/layout.js';
import { putMirror } from '../../shared/framework/mirror.js';
import { deref } from '../../shared/memory/views.js';
import { defineRole, join, spawn } from '../../shared/sched/actors.js';
import { noteThreadsStarted } from '../../shared/sched/exhaustive.js';
import { expectThread } from '../../shared/strategy/ambush.js';
import { bequeathMind } from '../../shared/watch/state.js';
import { blockEnd, CPU, isStructure, type Op, type Program } from '../program/vocabulary.js';
import { opCode } from './encode.js';
import { execute, inChild } from './execute.js';
import { type Process, useMirror, withFirstProcess } from './process.js';

/** By operation index. Where it is undefined, results are not kept. */
type Results = string[] | undefined;

/** The operations of the group of threads. */
const groupBoard = new Board<Op[]>(24 << 20);
const group = staticWords(3);
const groupProcess = group + 1;
const wantsResults = group + 2;
/** Each thread's results, as text. */
const outputs = ledgerWords(Limit.actors);

/** Kept, so that a program which is run again is not posted again. */
let posted: { from?: readonly Op[]; first: number; ops: Op[] } = { first: 0, ops: [] };

const THREAD = defineRole('thread', (ordinal, opener) => {
  const ops = groupBoard.read();
  const results: Results = i32[wantsResults] ? [] : undefined;
  const end = blockEnd(ops, opener);
  runBlock(deref<Process>(i32[groupProcess]), ops, opener + 1, end, results);
  if (!results) return;
  i32[outputs + ordinal] = putText(JSON.stringify(results.slice(opener + 1, end)));
  bequeathMind();
});

/** Opening is not what the threads are there to race on. */
function openDevices(process: Process, ops: readonly Op[]): void {
  for (const dev of new Set(ops.filter(({ name }) => name !== 'remove' && name !== 'probe').map((op) => op.dev))) {
    const mirror = dev === CPU ? 0 : useMirror(process, dev);
    if (typeof mirror !== 'number') putMirror(mirror);
  }
}

/** Returns the index of the group's `join`. */
function runThreads(process: Process, ops: readonly Op[], first: number, results: Results): number {
  const openers: number[] = [];
  let end = first;
  for (; ops[end]?.name === 'thread'; end = blockEnd(ops, end)) openers.push(end);
  openDevices(process, ops.slice(first, end));
  if (posted.from !== ops || posted.first !== first) posted = { from: ops, first, ops: ops.slice(first, end) };
  groupBoard.post(posted.ops);
  i32[groupProcess] = process.$ref;
  i32[wantsResults] = results ? 1 : 0;
  for (let ordinal = 1; ordinal < openers.length; ordinal++) {
    expectThread(opCode(ops[openers[ordinal] + 1] ?? ops[first]));
    spawn(THREAD, ordinal, openers[ordinal] - first, group);
  }
  noteThreadsStarted();
  runBlock(process, ops, first + 1, openers[1] ?? end, results);
  join(group);
  for (let ordinal = 1; results && ordinal < openers.length; ordinal++) {
    const text = getText(i32[outputs + ordinal]);
    if (!text) throw new Error("the threads' results are too large to pass back");
    (JSON.parse(text) as (string | null)[]).forEach((result, i) => (results[openers[ordinal] + 1 + i] = result ?? ''));
  }
  return end;
}

function runFork(process: Process, ops: readonly Op[], opener: number, results: Results): number {
  const end = blockEnd(ops, opener);
  const result = inChild(process, (child) => runBlock(child, ops, opener + 1, end, results));
  // With no child, its operations share the reason.
  for (let i = opener + 1; results && result !== 'ok' && i < end; i++) if (!isStructure(ops[i])) results[i] = result;
  return end;
}

/**
 * Where results are not kept, runs that differ only in one can meet again.
 * @opaque
 */
function perform(process: Process, op: Op): void {
  execute(process, op);
}

function runBlock(process: Process, ops: readonly Op[], start: number, end: number, results: Results): void {
  for (let i = start; i < end; i++) {
    const op = ops[i];
    if (op.name === 'fork') i = runFork(process, ops, i, results);
    else if (op.name === 'thread') i = runThreads(process, ops, i, results);
    else if (results) results[i] = execute(process, op);
    else perform(process, op);
  }
}

const listens = ({ ops }: Program): boolean => ops.some(({ name }) => name === 'heard');

export function runProgram(program: Program, results?: string[]): void {
  withFirstProcess((process) => runBlock(process, program.ops, 0, program.ops.length, results), listens(program));
}

/** Runs a program in parts, which end at these indices. `before` is called ahead of each, with its number. */
export function runInParts(program: Program, ends: readonly number[], before: (part: number) => void): void {
  withFirstProcess((process) => {
    for (const [part, end] of ends.entries()) {
      before(part);
      runBlock(process, program.ops, part > 0 ? ends[part - 1] : 0, end, undefined);
    }
  }, listens(program));
}

/** For operations with no threads among them. */
export function runOps(process: Process, ops: Op[]): void {
  runBlock(process, ops, 0, ops.length, undefined);
}
