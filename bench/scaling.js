// Time and memory at one and at ten times the pages, VMAs and notifiers, with every checker on.
import { withLab } from '../dist/runner/lab/lab.js';
import { number, print, table } from '../dist/runner/io/text.js';
import { parsePrograms } from '../dist/runner/program/parse.js';
import { DEFAULT_SETTINGS } from '../dist/shared/base/settings.js';
import { median, ratio, takeTurns } from './lib/kit.js';

const PAGES = 1536;
const VMAS = 500;
const NOTIFIERS = 1000;
const CROWD = 10_000;
const TOUCHES = 20_000;

/** A step is a line, or a line and how often to run it, on every other page so that no two VMAs merge. */
const stepsOf = (steps) =>
  steps.map((step) => {
    const [text, times = 1] = [step].flat();
    return { ops: parsePrograms(text, 'scaling')[0].ops, times };
  });
const program = (build, dismantle) => ['program', { build: stepsOf(build), dismantle: stepsOf(dismantle) }];
const FORK = 'fork\nexit';

function overPages(kind, steps) {
  return (n) => program([`mmap 0 ${n} rw ${kind}`, `write 0 ${n} 1`, ...steps(n)], [`read 0 ${n}`, `munmap 0 ${n}`]);
}

/** A name, the smaller size, and the scenario for a size. */
const WORKLOADS = [
  ['pages: device write', PAGES, overPages('private', (n) => [`dev0 write 0 ${n} 1`])],
  ['pages: fork, write', PAGES, overPages('private', (n) => [FORK, `write 0 ${n} 1`])],
  ['pages: swap out and in', PAGES, overPages('private', (n) => [`reclaim ${n}`])],
  ['pages: shared, out and in', PAGES, overPages('shared', (n) => [`madvise 0 ${n} pageout`])],
  ['pages: compact', PAGES, overPages('private', (n) => [`compact ${n}`])],
  ['pages: migrate, fault back', PAGES, overPages('private', (n) => [`dev0 migrate 0 ${n}`])],
  ['pages: migrate, evict', PAGES, overPages('private', (n) => [`dev0 migrate 0 ${n}`, 'dev0 evict'])],
  ['pages: exclusive, revoke', PAGES, overPages('private', (n) => [`dev0 exclusive 0 ${n}`])],
  [
    'VMAs: map, fork, unmap',
    VMAS,
    (n) => program([['mmap 0 1 rw private\ndev0 write 0 1 1', n]], [FORK, ['munmap 0 1', n]]),
  ],
  [
    'VMAs: split, reclaim, merge',
    VMAS,
    (n) =>
      program(
        [`mmap 0 ${2 * n} rw private`, `write 0 ${2 * n} 1`, ['mprotect 0 1 r', n]],
        [`reclaim ${2 * n}`, `mprotect 0 ${2 * n} rw`],
      ),
  ],
  ['notifiers: insert, hit, remove', NOTIFIERS, (count) => ['notifiers', { count }]],
];

async function growth(run, [name, size, scenarioFor]) {
  const bytes = {};
  const task = (factor) => {
    const scenario = scenarioFor(size * factor);
    return async () => {
      const result = await run(...scenario);
      bytes[factor] = result.bytes;
      return result.milliseconds;
    };
  };
  const times = await takeTurns({ 1: task(1), 10: task(10) }, { rounds: 5, iterations: 1 });
  return [
    name,
    number(size),
    median(times[1]).toFixed(1),
    ratio(times[10], times[1]),
    (bytes[10] / bytes[1]).toFixed(2),
  ];
}

async function crowding(run) {
  const task = (count, lookup) => async () => (await run('touchOne', { count, times: TOUCHES, lookup })).milliseconds;
  const { alone, crowded, lookup } = await takeTurns({
    alone: task(1),
    crowded: task(CROWD),
    lookup: task(CROWD, true),
  });
  const added = crowded.map((milliseconds, round) => milliseconds - alone[round]);
  const nanoseconds = (times) => number(median(times) * 1e6);
  return [
    ['', 'ns', 'in lookups'],
    ['the only notifier', nanoseconds(alone), ratio(alone, lookup)],
    [`one of ${number(CROWD)}`, nanoseconds(crowded), ratio(crowded, lookup)],
    ['what the others add', nanoseconds(added), ratio(added, lookup)],
    ['a lookup in their tree', nanoseconds(lookup)],
  ];
}

await withLab({ scenarios: new URL('lib/scaling-scenarios.js', import.meta.url).href }, async (lab) => {
  async function run(scenario, params) {
    const { result, finding } = await lab.run('scenario', { scenario, params, settings: DEFAULT_SETTINGS });
    if (finding) throw new Error(`${finding.title}: ${finding.rule}`);
    return result;
  }
  const rows = [['', 'size', 'ms', 'time at 10x', 'memory at 10x']];
  for (const workload of WORKLOADS) rows.push(await growth(run, workload));
  print(['Ten times the work; linear growth is 10', ...table(rows), '']);
  print(['An invalidation that touches one notifier', ...table(await crowding(run))]);
});
