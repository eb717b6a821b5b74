// Chooses moves so that all their short combinations come up soon: each draw favours what has been drawn least in
// its surroundings, whatever its usual weight.
import type { Random } from '../../shared/base/random.js';
import type { Move } from './generator.js';

/** For each surrounding, such as the last two moves, how often each move has been drawn in it. */
export type Tally = Map<string, Map<string, number>>;

const MOST_SURROUNDINGS = 8192;

function countsIn(tally: Tally, surrounding: string): Map<string, number> {
  let counts = tally.get(surrounding);
  if (counts) return counts;
  if (tally.size >= MOST_SURROUNDINGS) tally.clear();
  tally.set(surrounding, (counts = new Map<string, number>()));
  return counts;
}

/** Each move's due is the square root of its weight. `moves` must not be empty. */
export function drawLeastTried(tally: Tally, random: Random, moves: readonly Move[], ...surroundings: string[]): Move {
  const counts = surroundings.map((surrounding) => countsIn(tally, surrounding));
  const move = random.weighted(moves, ({ name, weight }) => {
    const due = Math.sqrt(weight);
    let wear = 1;
    for (const one of counts) wear *= 1 + (6 * (one.get(name) ?? 0)) / due;
    return due / (wear * wear);
  }) as Move;
  for (const one of counts) one.set(move.name, (one.get(move.name) ?? 0) + 1);
  return move;
}
