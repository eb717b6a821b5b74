// Two checks on virtual time: which claims survive other costs, and whether real threads order the designs alike.
import { tableOf } from '../../dist/runner/bench/bench.js';
import { simulate } from '../../dist/runner/bench/simulate.js';
import { COST_NAMES, COSTS, DEFAULT_COSTS } from '../../dist/shared/base/costs.js';
import { CLAIMS, ratioOf, rowsOf } from './claims.js';

const FACTOR = 10;
/** Two figures nearer than this are a tie. */
const CLEAR_RATIO = 1.1;

const latenciesOf = (study) => ({ tlbLatency: 0, ioLatency: 0, ...study.latencies });

/** Each cost by itself, a tenth as much and ten times as much. With no slack at all, the order is exact. */
const CHANGES = COST_NAMES.flatMap((name) =>
  [name === 'slack' ? 0 : DEFAULT_COSTS[name] / FACTOR, DEFAULT_COSTS[name] * FACTOR].map((value) => ({
    name,
    value: Math.max(value, COSTS[name].least),
  })),
);

/** For each change of a cost, the ratio of each of the study's claims, from one repeat of the rows that they need. */
export async function varyCosts(study) {
  const claims = CLAIMS[study.name];
  const plan = {
    milliseconds: 10_000,
    repeats: 1,
    seed: 1,
    latencies: latenciesOf(study),
    linux: 'latest',
    costs: DEFAULT_COSTS,
  };
  const variants = CHANGES.map(({ name, value }) =>
    study.plan(plan.latencies, [], true).map((experiment) => {
      const own = claims.filter(({ table }) => table === experiment.name);
      const cases = [...new Set(own.flatMap((claim) => rowsOf(claim, experiment.cases)))];
      const costs = { ...DEFAULT_COSTS, [name]: value };
      return { ...experiment, cases: cases.map((one) => ({ ...one, settings: { ...one.settings, costs } })) };
    }),
  );
  const measurements = await simulate(study, variants.flat(), plan);
  if (measurements.findings.length > 0) throw new Error(`${study.name}: ${measurements.findings[0].title}`);
  return variants.map((experiments, i) => {
    const tables = experiments.map((experiment) => tableOf(experiment, measurements, plan));
    return { ...CHANGES[i], ratios: claims.map((claim) => ratioOf(claim, tables)) };
  });
}

/** A real result's tables, with only the rows whose working threads had a core each. */
export function fittingTables(study, { tables, host }) {
  return study.plan(latenciesOf(study), [], false).map(({ cases }, i) => ({
    ...tables[i],
    rows: tables[i].rows.filter(({ series, x }) =>
      cases.some((one) => one.series === series && one.x === x && one.threads <= host.cores),
    ),
  }));
}

/** 1 or -1 if one figure is clearly the greater, and 0 for a tie. */
function orderOf(a, b) {
  const isAbove = (high, low) => high.min > low.max && high.median > CLEAR_RATIO * low.median;
  return Number(isAbove(a, b)) - Number(isAbove(b, a));
}

/** Each charted figure of each two designs at one x that both modes have measured, with its order in each. */
export function orders(realTables, virtualTables) {
  return realTables.flatMap(({ name, metrics, rows }) => {
    const twins = virtualTables.find((table) => table.name === name).rows;
    const twin = ({ series, x }) => twins.find((row) => row.series === series && row.x === x);
    const pairs = rows.flatMap((a, i) =>
      rows
        .slice(i + 1)
        .filter((b) => b.x === a.x)
        .map((b) => [a, b]),
    );
    return pairs.flatMap(([a, b]) =>
      metrics.flatMap(({ key, label, chart }) => {
        const figures = [a, b, twin(a), twin(b)].map((row) => row?.values[key]);
        if (!chart || figures.includes(undefined)) return [];
        const [real, virtual] = [orderOf(...figures.slice(0, 2)), orderOf(...figures.slice(2))];
        return [{ table: name, label, x: a.x, series: [a.series, b.series], figures, real, virtual }];
      }),
    );
  });
}
