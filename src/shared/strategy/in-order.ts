// No randomness: the running actor goes on until it blocks, and then the lowest that can. It ends a replayed schedule.
import { cpu } from '../actor/cpu.js';
import { isReady, ready, type Strategy } from './strategy.js';

export const inOrder: Strategy = {
  choose(count) {
    return isReady(cpu.id, count) ? cpu.id : ready[0];
  },
};
