// Mean schedules to the bug on five SCTBench-style programs, for each strategy. These are counts, so load changes nothing.
//   node bench/sctbench.js [--seeds 20] [--limit 1000] [--strategy NAME]... [--program NAME]... [--json]
import { pathToFileURL } from 'node:url';
import { parseArgs } from 'node:util';
import { withLab } from '../dist/runner/lab/lab.js';
import { checkInteger, LIMITS } from '../dist/runner/io/limits.js';
import { machineSettings, strategyOf } from '../dist/runner/options/options.js';
import { table } from '../dist/runner/io/text.js';
import { STRATEGY_NAMES } from '../dist/shared/base/strategy-names.js';

export const SCENARIOS = new URL('sctbench-scenarios.js', import.meta.url).href;

/** `published` is the mean for SURW in Zhao et al., "Selectively Uniform Concurrency Testing", ASPLOS 2025. */
export const PROGRAMS = [
  { name: 'reorder-10', scenario: 'reorder', others: 9, bug: /half of a set/, published: 17 },
  { name: 'reorder-3', scenario: 'reorder', others: 2, bug: /half of a set/, published: 7 },
  { name: 'two-stage-20', scenario: 'twoStage', others: 19, bug: /between the stages/, published: 6 },
  { name: 'wrong-lock', scenario: 'wrongLock', others: 7, bug: /changed under its lock/, published: 7 },
  { name: 'deadlock', scenario: 'deadlock', others: 1, bug: /^deadlock on/, published: 2 },
];

// Lockdep would name the deadlock in the first schedule, without its having to happen.
const machine = machineSettings({ gpus: 1, lockdep: false });

/** A seed that does not find the bug counts as `limit` schedules, and as missed. */
export async function schedulesToBug(lab, { name, scenario, others, bug }, strategy, { seeds, limit }) {
  const explore = (threads, seed, schedules) =>
    lab.run('explore', { subject: { scenario, params: { others: threads } }, machine, strategy, seed, schedules });
  let total = 0;
  let missed = 0;
  for (let seed = 1; seed <= seeds; seed++) {
    // Strategies plan from the previous run. A run of one thread keeps the last seed from helping this one.
    await explore(0, 0, 1);
    const { schedules, finding } = await explore(others, seed, limit);
    if (finding && !bug.test(finding.title)) throw new Error(`${name} gave another finding: ${finding.title}`);
    total += schedules;
    if (!finding) missed++;
  }
  return { mean: total / seeds, missed };
}

async function measure(lab, programs, strategies, budget) {
  const rows = [];
  for (const program of programs) {
    const results = {};
    for (const strategy of strategies) results[strategy] = await schedulesToBug(lab, program, strategy, budget);
    const best = Math.min(...Object.values(results).map(({ mean, missed }) => (missed > 0 ? Infinity : mean)));
    rows.push({ program: program.name, published: program.published, results, ratio: best / program.published });
  }
  return rows;
}

function describe(rows, strategies, { seeds, limit }) {
  const cell = ({ mean, missed }) => (missed > 0 ? `>${mean.toFixed(0)} (${missed} missed)` : mean.toFixed(1));
  return [
    `Mean schedules to the bug over ${seeds} seeds, at most ${limit} for each`,
    ...table([
      ['program', ...strategies, 'published SURW', 'best/published'],
      ...rows.map(({ program, published, results, ratio }) => [
        program,
        ...Object.values(results).map(cell),
        String(published),
        Number.isFinite(ratio) ? ratio.toFixed(2) : '-',
      ]),
    ]),
  ];
}

async function main() {
  const { values } = parseArgs({
    options: {
      seeds: { type: 'string', default: '20' },
      limit: { type: 'string', default: '1000' },
      strategy: { type: 'string', multiple: true, default: [...STRATEGY_NAMES] },
      program: { type: 'string', multiple: true, default: PROGRAMS.map(({ name }) => name) },
      json: { type: 'boolean' },
    },
  });
  const budget = {
    seeds: checkInteger('--seeds', Number(values.seeds), 1, LIMITS.schedules),
    limit: checkInteger('--limit', Number(values.limit), 1, LIMITS.schedules),
  };
  const strategies = [...new Set(values.strategy.map((name) => strategyOf(name)))];
  const programs = values.program.map((wanted) => {
    const program = PROGRAMS.find(({ name }) => name === wanted);
    if (program) return program;
    throw new Error(`there is no program ${wanted}; use one of: ${PROGRAMS.map(({ name }) => name).join(', ')}`);
  });
  const rows = await withLab({ scenarios: SCENARIOS }, (lab) => measure(lab, programs, strategies, budget));
  console.log(values.json ? JSON.stringify({ ...budget, rows }) : describe(rows, strategies, budget).join('\n'));
}

if (import.meta.url === pathToFileURL(process.argv[1]).href) await main();
