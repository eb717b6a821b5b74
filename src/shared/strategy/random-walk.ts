// A random walk. Each run draws how often it switches, from every step to rarely: a walk that switches at
// every step keeps the actors level, and almost never lets one finish a long operation inside another's window.
import { cpu } from '../actor/cpu.js';
import { i32, staticWords } from '../arena/arena.js';
import { choices, isReady, ready, type Strategy } from './strategy.js';

const meanStride = staticWords(1);

export const randomWalk: Strategy = {
  begin() {
    i32[meanStride] = 1 << choices.below(4);
  },

  choose(count) {
    if (choices.below(i32[meanStride]) !== 0 && isReady(cpu.id, count)) return cpu.id;
    return ready[choices.below(count)];
  },
};
