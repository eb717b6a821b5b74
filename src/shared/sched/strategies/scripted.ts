// Follows a recorded schedule. Past its end, the running actor goes on until it blocks.
import { cpu } from '../cpu.js';
import { nextScripted } from '../schedule.js';
import { isReady, ready, type Strategy } from './strategy.js';

export const scripted: Strategy = {
  seesEveryStep: true,

  choose(count) {
    const next = nextScripted((actor) => isReady(actor, count));
    if (next >= 0) return next;
    return isReady(cpu.id, count) ? cpu.id : ready[0];
  },
};
