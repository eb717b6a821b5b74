import { workerData } from 'node:worker_threads';
import { addressLimit } from '../base/address-limit.js';
import { createArena, Region } from '../base/layout.js';

/**
 * A thread belongs to one machine for life. Outside a pool it gets a machine of its own, unless address
 * space is short: the main thread loads the API only for its definitions.
 */
export const arena: SharedArrayBuffer =
  (workerData as { mirrorlabArena?: SharedArrayBuffer } | null)?.mirrorlabArena ??
  createArena(addressLimit() < Infinity ? Region.pathCounts : Region.end);
export const i32 = new Int32Array(arena);
/** Indexed by word address divided by two. */
export const f64 = new Float64Array(arena);
export const bytes = Buffer.from(arena);

const CACHE_LINE_WORDS = 16;
let staticsEnd: number = Region.statics;
let ledgerEnd: number = Region.ledger;

const inLines = (count: number): number => Math.ceil(count / CACHE_LINE_WORDS) * CACHE_LINE_WORDS;

/** Reserves machine-wide words at load time. Every thread loads the same modules, so all agree on the address. */
export function staticWords(count: number): number {
  const at = staticsEnd;
  staticsEnd += inLines(count);
  if (staticsEnd > Region.ledger) throw new Error('out of static words');
  return at;
}

/** The same, for words that no actor's deeds depend on. Exhaustive search takes two states that differ only here for one. */
export function ledgerWords(count: number): number {
  const at = ledgerEnd;
  ledgerEnd += inLines(count);
  if (ledgerEnd > Region.pathCounts) throw new Error('out of ledger words');
  return at;
}

/** Unseen by exhaustive search. Both must be even: V8 fills shared memory an element at a time. */
export function zeroWords(start: number, end: number): void {
  f64.fill(0, start >> 1, end >> 1);
}

export function clearStatics(): void {
  zeroWords(Region.statics, staticsEnd);
  zeroWords(Region.ledger, ledgerEnd);
}
