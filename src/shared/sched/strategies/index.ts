import { STRATEGY_NAMES, type StrategyName } from './names.js';
import { pct } from './pct.js';
import { pos } from './pos.js';
import { randomWalk } from './random-walk.js';
import { scripted } from './scripted.js';
import type { Strategy } from './strategy.js';
import { surw } from './surw.js';

/** In the order of STRATEGY_NAMES, with the script in the portfolio's place. */
const STRATEGIES: Strategy[] = [randomWalk, pct, pos, surw, scripted];
export const SCRIPTED = STRATEGIES.indexOf(scripted);

export function strategyAt(index: number): Strategy {
  return STRATEGIES[index];
}

/** The portfolio gives each strategy every fourth run. */
export function strategyIndex(name: StrategyName, run: number): number {
  return name === 'portfolio' ? run % SCRIPTED : STRATEGY_NAMES.indexOf(name);
}
