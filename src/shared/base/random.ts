/** Scrambles a 32-bit word; consecutive inputs give unrelated outputs. */
export function scramble(word: number): number {
  let x = Math.imul(word ^ (word >>> 16), 0x21f0aaad);
  x = Math.imul(x ^ (x >>> 15), 0x735a2d97);
  return (x ^ (x >>> 15)) >>> 0;
}

export function deriveSeed(seed: number, index: number): number {
  return scramble(scramble(seed) + Math.imul(index + 1, 0x9e3779b9));
}

/** A seeded generator whose whole state is one word, so that it can live in shared memory. */
export class Random {
  constructor(
    seed: number,
    private readonly words: Int32Array = new Int32Array(1),
    private readonly at: number = -1,
  ) {
    if (at < 0) {
      this.at = 0;
      this.reseed(seed);
    }
  }

  reseed(seed: number): void {
    this.words[this.at] = scramble(seed);
  }

  /** Uniform in [0, 1). */
  next(): number {
    const state = (this.words[this.at] + 0x9e3779b9) | 0;
    this.words[this.at] = state;
    return scramble(state) / 2 ** 32;
  }

  below(bound: number): number {
    return Math.floor(this.next() * bound);
  }

  chance(probability: number): boolean {
    return this.next() < probability;
  }

  pick<T>(items: readonly T[]): T {
    return items[this.below(items.length)];
  }

  /** Undefined if nothing has any weight. */
  weighted<T>(items: readonly T[], weightOf: (item: T) => number): T | undefined {
    // Not `map`, whose array V8 would convert from whole numbers to fractions in every call.
    const weights: number[] = [];
    let total = 0;
    for (let i = 0; i < items.length; i++) {
      weights.push(weightOf(items[i]));
      total += weights[i];
    }
    let ticket = this.next() * total;
    for (let i = 0; i < items.length; i++) if ((ticket -= weights[i]) < 0) return items[i];
    return undefined;
  }
}
