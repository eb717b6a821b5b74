// PCT (Burckhardt et al., ASPLOS 2010): fixed random priorities, lowered at a few random steps.
// Departures: the depth is drawn for each run, and the run's length is taken from the previous run.
import { i32, staticWords } from '../arena/arena.js';
import { expectedChoices } from './focus.js';
import { choices, drawPriority, highestPriority, setPriority, type Strategy } from './strategy.js';

const CHANGES = [0, 1, 1, 1, 2, 2, 2, 3, 3, 4, 5];
const MAX_CHANGES = Math.max(...CHANGES);
const steps = staticWords(1 + MAX_CHANGES);
const changePoints = steps + 1;

export const pct: Strategy = {
  begin() {
    const length = Math.max(expectedChoices(), 4);
    for (let i = choices.pick(CHANGES) - 1; i >= 0; i--) i32[changePoints + i] = 1 + choices.below(length);
  },

  admit: drawPriority,

  choose(count) {
    const step = ++i32[steps];
    for (let i = 0; i < MAX_CHANGES; i++)
      if (i32[changePoints + i] === step) setPriority(highestPriority(count), -step);
    return highestPriority(count);
  },
};
