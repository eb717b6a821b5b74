import { STRATEGY_NAMES, type StrategyName } from '../base/strategy-names.js';
import { ambush } from './ambush.js';
import { inOrder } from './in-order.js';
import { pct } from './pct.js';
import { pos } from './pos.js';
import { randomWalk } from './random-walk.js';
import type { Strategy } from './strategy.js';
import { surw } from './surw.js';

/** In the order of STRATEGY_NAMES, with the one that ends scripts in the portfolio's place. The last is for hunts. */
const ALL: Strategy[] = [randomWalk, pct, pos, surw, inOrder, ambush];
export const IN_ORDER = ALL.indexOf(inOrder);
export const AMBUSH = ALL.indexOf(ambush);

/** With one shape, since they are read at every step. */
const STRATEGIES = ALL.map(({ begin, admit, sees, choose, ran, watches }) => ({
  begin,
  admit,
  sees,
  choose,
  ran,
  watches,
}));

export function strategyAt(index: number): Strategy {
  return STRATEGIES[index];
}

/** The portfolio gives each strategy every fourth run. */
export function strategyIndex(name: StrategyName, run: number): number {
  return name === 'portfolio' ? run % IN_ORDER : STRATEGY_NAMES.indexOf(name);
}
