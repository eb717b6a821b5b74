// The memory that steps touch, as sets that are cheap to join and compare.
import { i32 } from '../../shared/arena/arena.js';
import { Region } from '../../shared/base/layout.js';

export interface Footprint {
  /** Bit sets. What is written is among what is touched. */
  readonly touched: bigint;
  readonly written: bigint;
}

export const NOTHING: Footprint = { touched: 0n, written: 0n };
/** For the part of a run that was not seen. */
export const ANYTHING: Footprint = { touched: -1n, written: -1n };

/** Past this, words share bits, and so at worst too much conflicts. */
const MAX_BITS = 4096;
const BITS = Array.from({ length: MAX_BITS }, (_, i) => 1n << BigInt(i));

export function conflict(a: Footprint, b: Footprint): boolean {
  return (a.written & b.touched) !== 0n || (a.touched & b.written) !== 0n;
}

/** Returns one of the two where that will do, so that most states share theirs. */
export function union(a: Footprint, b: Footprint): Footprint {
  if (a === b || b === NOTHING) return a;
  if (a === NOTHING) return b;
  const [touched, written] = [a.touched | b.touched, a.written | b.written];
  return [a, b].find((one) => one.touched === touched && one.written === written) ?? { touched, written };
}

/** Numbers the words of one program in the order in which they turn up. */
export class FootprintReader {
  private readonly bits = new Map<number, bigint>();
  /** Most steps come again and again. */
  private readonly known = new Map<number, Footprint>();

  /** Of a stretch of the last run's list of accesses. */
  read(start: number, end: number): Footprint {
    let [low, high] = [0, 0];
    for (let at = Region.accesses + start; at < Region.accesses + end; at++) {
      low = Math.imul(low ^ (low >>> 15) ^ i32[at], 0x9e3779b1);
      high = Math.imul(high + (high >>> 13) + i32[at] + 1, 0x85ebca6b);
    }
    const key = low * 2 ** 21 + (high >>> 11);
    let footprint = this.known.get(key);
    if (!footprint) this.known.set(key, (footprint = this.build(start, end)));
    return footprint;
  }

  private build(start: number, end: number): Footprint {
    let [touched, written] = [0n, 0n];
    for (const access of new Set(i32.subarray(Region.accesses + start, Region.accesses + end))) {
      if (access === 0) continue;
      const word = Math.abs(access);
      if (!this.bits.has(word)) this.bits.set(word, BITS[this.bits.size % MAX_BITS]);
      touched |= this.bits.get(word) as bigint;
      if (access < 0) written |= this.bits.get(word) as bigint;
    }
    return { touched, written };
  }
}
