// Takes over from the strategy once a run stalls. Actors go round in turn, for slices of very different lengths:
// with fixed ones, two correct retry loops could spoil each other for ever.
import { i32, staticWords } from '../arena/arena.js';
import { scramble } from '../base/random.js';
import { ready } from './strategy.js';

const enum Tail {
  actor,
  left,
  slices,
}

const tail = staticWords(3);
const LONGEST_SLICE_BITS = 12;

export function chooseFairly(count: number): number {
  const current = i32[tail + Tail.actor];
  let index = 0;
  while (index < count && ready[index] < current) index++;
  if (index < count && ready[index] === current) {
    if (i32[tail + Tail.left]-- > 0) return current;
    index++;
  }
  const dice = scramble(++i32[tail + Tail.slices]);
  i32[tail + Tail.left] = (dice >>> 8) % (4 << (dice % (LONGEST_SLICE_BITS - 1)));
  return (i32[tail + Tail.actor] = ready[index % count]);
}
