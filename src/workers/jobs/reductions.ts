// Smaller programs that might show the same finding, the boldest first.
import { blockEnd, isStructure, type Op } from '../program/vocabulary.js';

function without(ops: Op[], start: number, end: number): Op[] {
  return [...ops.slice(0, start), ...ops.slice(end)];
}

/** Drops empty threads, and the markers of a group with fewer than two. */
export function tidy(ops: Op[]): Op[] {
  const filled = ops.filter((op, i) => op.name !== 'thread' || blockEnd(ops, i) > i + 1);
  const lone = new Set<number>();
  let openers: number[] = [];
  filled.forEach(({ name }, i) => {
    if (name === 'thread') openers.push(i);
    if (name !== 'join') return;
    if (openers.length < 2) [...openers, i].forEach((marker) => lone.add(marker));
    openers = [];
  });
  return filled.filter((_, i) => !lone.has(i));
}

function* fewerOps(ops: Op[]): Generator<Op[]> {
  for (let size = 2 ** Math.floor(Math.log2(ops.length)); size >= 1; size /= 2) {
    for (let end = ops.length; end > 0; end -= size) {
      const start = Math.max(0, end - size);
      const kept = ops.filter((op, i) => i < start || i >= end || isStructure(op));
      if (kept.length < ops.length) yield kept;
    }
  }
}

function* fewerBlocks(ops: Op[]): Generator<Op[]> {
  for (const [i, { name }] of ops.entries()) {
    const end = blockEnd(ops, i);
    if (name === 'thread') yield without(ops, i, end);
    if (name !== 'fork') continue;
    yield without(ops, i, end + 1);
    yield without(without(ops, end, end + 1), i, i + 1);
  }
}

/** Makes the first operation of a thread run before the threads. */
function* lessConcurrency(ops: Op[]): Generator<Op[]> {
  for (let i = 0, group = -1; i < ops.length; i++) {
    if (ops[i].name === 'join') group = -1;
    if (ops[i].name !== 'thread') continue;
    if (group < 0) group = i;
    if (!isStructure(ops[i + 1])) yield without(ops, i + 1, i + 2).toSpliced(group, 0, ops[i + 1]);
  }
}

function* simplerOps(ops: Op[]): Generator<Op[]> {
  for (const [i, op] of ops.entries()) {
    if (op.name === 'mmap' && op.word !== 0) yield ops.with(i, { ...op, word: 0 });
    if (op.count < 2) continue;
    const half = Math.ceil(op.count / 2);
    yield ops.with(i, { ...op, count: 1 });
    if (half > 1) yield ops.with(i, { ...op, count: half });
    if (op.name !== 'reclaim' && op.name !== 'compact')
      yield ops.with(i, { ...op, page: op.page + op.count - half, count: half });
  }
}

export const REDUCTIONS = [fewerBlocks, fewerOps, lessConcurrency, simplerOps];
