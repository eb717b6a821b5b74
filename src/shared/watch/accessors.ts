// What the watched build has in place of the machine's plain accesses. scripts/watch.js puts them there.
import { bytes, f64, i32 } from '../arena/arena.js';
import { readWord, touched, touchedAll, Watch, watching, wrote } from './state.js';

/** Returns `index`. */
export function readPair(index: number): number {
  readWord(2 * index);
  readWord(2 * index + 1);
  return index;
}

export function writeWord(word: number, value: number): number {
  const old = i32[word];
  i32[word] = value;
  wrote(word, old);
  return value;
}

/** The target of an update. `unseen` is for an update such as `x += 1` whose value is not used. */
export class WatchedWord {
  constructor(private readonly at: number) {}

  get value(): number {
    return i32[readWord(this.at)];
  }

  set value(value: number) {
    writeWord(this.at, value);
  }

  get unseen(): number {
    touched(this.at);
    return i32[this.at];
  }

  set unseen(value: number) {
    this.value = value;
  }
}

export class WatchedPair {
  constructor(private readonly index: number) {}

  get value(): number {
    return f64[readPair(this.index)];
  }

  set value(value: number) {
    const at = 2 * this.index;
    const [low, high] = [i32[at], i32[at + 1]];
    f64[this.index] = value;
    wrote(at, low);
    wrote(at + 1, high);
  }

  get unseen(): number {
    touched(2 * this.index);
    touched(2 * this.index + 1);
    return f64[this.index];
  }

  set unseen(value: number) {
    this.value = value;
  }
}

type Update = (words: Int32Array, word: number, first: number, second: number) => number;

function watchUpdate(update: Update, tellsOld: boolean = true): Update {
  return (words, word, first, second) => {
    const old = i32[tellsOld ? readWord(word) : word];
    const result = update(words, word, first, second);
    wrote(word, old);
    return result;
  };
}

export const watchedAtomics = {
  load: (words: Int32Array, word: number): number => Atomics.load(words, readWord(word)),
  store: watchUpdate(Atomics.store, false),
  add: watchUpdate(Atomics.add),
  sub: watchUpdate(Atomics.sub),
  and: watchUpdate(Atomics.and),
  or: watchUpdate(Atomics.or),
  exchange: watchUpdate(Atomics.exchange),
  compareExchange: watchUpdate(Atomics.compareExchange),
  notify: Atomics.notify,
};

function readAll(start: number, end: number): void {
  for (let word = start; word < end; word++) readWord(word);
}

function changeAll(start: number, end: number, change: () => unknown): void {
  const before = i32.slice(start, end);
  change();
  for (let i = 0; i < before.length; i++) wrote(start + i, before[i]);
}

/** A subarray counts as read when it is made: nothing may store through one, or keep it over a scheduling point unlocked. */
export const watchedI32 = {
  fill(value: number, start: number, end: number): void {
    if (value === 0 && i32[watching] === (Watch.off as number)) return void i32.fill(0, start, end);
    touchedAll(start, end);
    for (let word = start; word < end; word++) if (i32[word] !== value) writeWord(word, value);
  },
  set: (values: ArrayLike<number>, at: number): void => changeAll(at, at + values.length, () => i32.set(values, at)),
  slice: (start: number, end: number): Int32Array => (readAll(start, end), i32.slice(start, end)),
  subarray: (start: number, end: number): Int32Array => (readAll(start, end), i32.subarray(start, end)),
};

const wordsOf = (start: number, end: number): [number, number] => [Math.floor(start / 4), Math.ceil(end / 4)];

export const watchedBytes = {
  fill: (value: number, start: number, end: number): void =>
    changeAll(...wordsOf(start, end), () => bytes.fill(value, start, end)),
  set: (values: Uint8Array, at: number): void =>
    changeAll(...wordsOf(at, at + values.length), () => bytes.set(values, at)),
  copyWithin(to: number, start: number, end: number): void {
    readAll(...wordsOf(start, end));
    changeAll(...wordsOf(to, to + end - start), () => bytes.copyWithin(to, start, end));
  },
  subarray: (start: number, end: number): Buffer => (readAll(...wordsOf(start, end)), bytes.subarray(start, end)),
};
