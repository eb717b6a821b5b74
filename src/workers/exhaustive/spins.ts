// An actor that waits by spinning makes schedules without end, which differ only in how often it looked.
import { i32 } from '../../shared/arena/arena.js';
import { Fork, forkAt } from '../../shared/watch/journal.js';

const KEPT_ROUNDS = 2;
const MIN_ROUNDS = 4;

const roundOf = (index: number): number => i32[forkAt(index) + Fork.round];

/**
 * For a run that was cut off in a loop. If to the end it only repeated the same steps on the same memory, returns the
 * fork at which the third round began; otherwise -1.
 */
export function findSpin(forks: number): number {
  for (let period = 1; period * MIN_ROUNDS <= forks; period++) {
    let start = forks - period;
    while (start > 0 && roundOf(start - 1) === roundOf(start - 1 + period)) start--;
    if (forks - start >= MIN_ROUNDS * period) return start + KEPT_ROUNDS * period;
  }
  return -1;
}
