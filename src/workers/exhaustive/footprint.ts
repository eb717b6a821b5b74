// The memory that steps touch, as sets that are cheap to join and compare.
import { i32 } from '../../shared/arena/arena.js';
import { Region } from '../../shared/base/layout.js';

export interface Footprint {
  /** Bit sets. What is written is among what is touched. */
  readonly touched: bigint;
  readonly written: bigint;
  /** Equal footprints mostly are one object, with one number. */
  readonly id: number;
}

export const NOTHING: Footprint = { touched: 0n, written: 0n, id: 0 };
/** For the part of a run that was not seen. */
export const ANYTHING: Footprint = { touched: -1n, written: -1n, id: 1 };

/** Past this, words share bits, and so at worst too much conflicts. */
const MAX_BITS = 4096;
const WORDS = MAX_BITS / 32;
const MOST_KNOWN = 1 << 16;

const HASH_PRIME = 1073741789n;

/** By a hash. A program has millions of states, but few footprints. */
const shared = new Map<number, Footprint>();
let lastId = ANYTHING.id;

function footprintOf(touched: bigint, written: bigint): Footprint {
  const hash = (Number(touched % HASH_PRIME) ^ Math.imul(Number(written % HASH_PRIME), 0x9e3779b1)) >> 1;
  const old = shared.get(hash);
  if (old?.touched === touched && old.written === written) return old;
  if (shared.size === MOST_KNOWN) shared.clear();
  const footprint = { touched, written, id: ++lastId };
  shared.set(hash, footprint);
  return footprint;
}

export function conflict(a: Footprint, b: Footprint): boolean {
  return (a.written & b.touched) !== 0n || (a.touched & b.written) !== 0n;
}

const RECENT_BITS = 13;
/** Two footprints and their union, by a hash of their numbers. */
const recentUnions = new Array<Footprint>(3 << RECENT_BITS).fill(NOTHING);

export function union(a: Footprint, b: Footprint): Footprint {
  if (a === b || b === NOTHING) return a;
  if (a === NOTHING) return b;
  const at = 3 * (Math.imul(Math.imul(a.id, 0x85ebca6b) ^ b.id, 0x9e3779b1) >>> (32 - RECENT_BITS));
  if (recentUnions[at] === a && recentUnions[at + 1] === b) return recentUnions[at + 2];
  recentUnions[at] = a;
  recentUnions[at + 1] = b;
  return (recentUnions[at + 2] = join(a, b));
}

/** Returns one of the two where that will do, so that most states share theirs. */
function join(a: Footprint, b: Footprint): Footprint {
  const touched = a.touched | b.touched;
  const written = a.written | b.written;
  if (a.touched === touched && a.written === written) return a;
  return b.touched === touched && b.written === written ? b : footprintOf(touched, written);
}

/** Two sets of bits in the making, and how they become numbers. */
const halves = new Int32Array(2 * WORDS);
const quads = new BigUint64Array(halves.buffer);

function toBigInt(first: number, bits: number): bigint {
  let value = 0n;
  for (let i = first / 2 + (bits >> 6); i >= first / 2; i--) value = (value << 64n) | quads[i];
  return value;
}

const SLOTS = 1 << 16;
/** Pairs of a word and its bit. */
const numbers = new Int32Array(2 * SLOTS);

/** Numbers the words of one program in the order in which they turn up. Only the latest reader may be used. */
export class FootprintReader {
  private count = 0;
  /** Most steps come again and again. By one half of a hash, with the other half to check. */
  private readonly known = new Map<number, [check: number, Footprint]>();

  constructor() {
    numbers.fill(0);
    shared.clear();
  }

  /** Of a stretch of the last run's list of accesses. */
  read(start: number, end: number): Footprint {
    let low = 0;
    let high = 0;
    for (let at = Region.accesses + start; at < Region.accesses + end; at++) {
      low = Math.imul(low ^ (low >>> 15) ^ i32[at], 0x9e3779b1);
      high = Math.imul(high + (high >>> 13) + i32[at] + 1, 0x85ebca6b);
    }
    const entry = this.known.get(low >> 2);
    if (entry?.[0] === high) return entry[1];
    const footprint = this.build(start, end);
    if (this.known.size === MOST_KNOWN) this.known.clear();
    this.known.set(low >> 2, [high, footprint]);
    return footprint;
  }

  private bitOf(word: number): number {
    let slot = Math.imul(word, 0x9e3779b1) >>> 16;
    while (numbers[2 * slot] !== word && numbers[2 * slot] !== 0) slot = (slot + 1) % SLOTS;
    if (numbers[2 * slot] === word) return numbers[2 * slot + 1];
    if (this.count === SLOTS / 2) return word % MAX_BITS;
    numbers[2 * slot] = word;
    return (numbers[2 * slot + 1] = this.count++ % MAX_BITS);
  }

  private build(start: number, end: number): Footprint {
    let highest = 0;
    halves.fill(0);
    for (let at = Region.accesses + start; at < Region.accesses + end; at++) {
      if (i32[at] === 0) continue;
      const bit = this.bitOf(Math.abs(i32[at]));
      highest = Math.max(highest, bit);
      halves[bit >> 5] |= 1 << bit;
      if (i32[at] < 0) halves[WORDS + (bit >> 5)] |= 1 << bit;
    }
    return footprintOf(toBigInt(0, highest), toBigInt(WORDS, highest));
  }
}
