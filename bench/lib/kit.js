// What the programs in bench/ share.
import { Bench } from 'tinybench';
import { DEFAULT_SETTINGS } from '../../dist/shared/base/settings.js';
import { withLab } from '../../dist/runner/lab/lab.js';
import { formatFinding } from '../../dist/runner/output/finding.js';

const SCENARIOS = new URL('scenarios.js', import.meta.url).href;

/** Gives `use` a function that runs one of scenarios.js on a fresh machine and returns its result. */
export function withScenarios(threads, use) {
  return withLab({ scenarios: SCENARIOS, threads }, (lab) =>
    use(async (scenario, params, settings = {}) => {
      const job = { scenario, params, settings: { ...DEFAULT_SETTINGS, ...settings } };
      const { result, finding } = await lab.run('scenario', job);
      if (finding) throw new Error(formatFinding(finding).join('\n'));
      return result;
    }, lab),
  );
}

/**
 * Each task times itself and returns milliseconds. They take turns, so that a change in the host's speed hits all
 * alike. Returns each task's median for each round.
 */
export async function takeTurns(tasks, { rounds = 7, iterations = 3 } = {}) {
  const medians = Object.fromEntries(Object.keys(tasks).map((name) => [name, []]));
  for (let round = 0; round < rounds; round++) {
    const warmup = { warmup: round === 0, warmupTime: 0, warmupIterations: iterations };
    const bench = new Bench({ time: 0, iterations, throws: true, ...warmup });
    for (const [name, task] of Object.entries(tasks))
      bench.add(name, async () => ({ overriddenDuration: await task() }), { async: true });
    for (const { name, result } of await bench.run()) medians[name].push(result.latency.p50);
  }
  return medians;
}

export function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(values.length - 1) >> 1] + sorted[values.length >> 1]) / 2;
}

/** The median of the rounds' ratios, with the least and the greatest. */
export function ratio(above, below) {
  const ratios = above.map((value, round) => value / below[round]);
  const [middle, least, most] = [median(ratios), Math.min(...ratios), Math.max(...ratios)].map((r) => r.toFixed(2));
  return `${middle} (${least} to ${most})`;
}
