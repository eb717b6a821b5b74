export const STRATEGY_NAMES = ['random', 'pct', 'pos', 'surw', 'portfolio'] as const;
export type StrategyName = (typeof STRATEGY_NAMES)[number];
