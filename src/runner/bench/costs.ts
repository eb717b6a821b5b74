// The costs of a virtual study, from what the user wrote.
import { COST_NAMES, COSTS, type Costs, DEFAULT_COSTS, MOST_COST } from '../../shared/base/costs.js';
import { InputError } from '../io/errors.js';
import { quote, suggest } from '../io/suggest.js';

const NANOSECONDS: Record<string, number> = { '': 1, ns: 1, us: 1e3, µs: 1e3, μs: 1e3, ms: 1e6 };

/** NaN for anything but a number, with or without a unit. */
function nanosecondsOf(text: string): number {
  const [, amount, unit] = /^(\d+\.?\d*|\.\d+)\s*([nuµμm]s|)$/.exec(text.trim().toLowerCase()) ?? [];
  return Number((Number(amount) * NANOSECONDS[unit]).toPrecision(12));
}

export function costsOf(given: Record<string, string | number> = {}): Costs {
  const costs = { ...DEFAULT_COSTS };
  for (const [written, value] of Object.entries(given)) {
    const name = COST_NAMES.find((known) => known === written.trim().toLowerCase());
    if (!name) throw new InputError(`there is no cost ${quote(written)}; ${suggest(written, COST_NAMES)}`);
    const { least } = COSTS[name];
    costs[name] = nanosecondsOf(String(value));
    if (!(costs[name] >= least && costs[name] <= MOST_COST)) {
      throw new InputError(
        `--cost ${name} must be a time from ${least} to ${MOST_COST} ns, such as 80, 80ns or 1.5us, not ${quote(String(value))}`,
      );
    }
  }
  return costs;
}
