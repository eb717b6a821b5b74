import { expect, test } from 'vitest';
import { Random } from '../../dist/shared/base/random.js';
import { applyNote, ONE_TRY, TRIES_WORDS, valueIn } from '../../dist/shared/base/tries.js';
import { parsePrograms } from '../../dist/runner/program/parse.js';
import { formatOps } from '../../dist/workers/program/format.js';
import { consider, drawRare, emptyCorpus, takePromising } from '../../dist/workers/search/corpus.js';
import { createPlanner, handIn, lagOf, planBatch } from '../../dist/workers/search/planner.js';
import { drawLeastTried } from '../../dist/workers/workload/tally.js';

const offers = ['read', 'read-unlockable', 'write', 'write-unlockable', 'snapshot', 'migrate', 'close'];
const GOAL = { seed: 1, strategy: 'portfolio', rig: { gpus: 2, offers, ioctls: [], knowsProcesses: false } };

/** Stands for a machine: what it learns follows from the batch alone. */
function pretend({ index, trials }, salt = 0) {
  const random = new Random(index + salt);
  const reports = trials.flatMap(({ parts }, trial) =>
    parts.map((_, part) => {
      return { trial, part, signals: [random.below(200)], aims: [], promise: 1 / (0.01 + random.next()), steps: 100 };
    }),
  );
  return { reports, notes: Int32Array.of(index, 1, ONE_TRY) };
}

/** With `isLate`, each result comes at the last moment, and the planner is passed on as data. */
function plan(count, { isLate = false, salt = 0, goal = GOAL } = {}) {
  let planner = createPlanner(goal);
  const batches = [];
  for (let index = 0; index < count; index++) {
    const due = batches.slice(planner.absorbed, isLate ? Math.max(0, index - lagOf(index) + 1) : index);
    for (const batch of due.toReversed()) handIn(planner, batch.index, pretend(batch, salt));
    if (isLate && index === 20) planner = structuredClone(planner);
    const { trials, tries } = planBatch(planner);
    batches.push({ index, trials, tried: batches.filter((one) => valueIn(tries, one.index, 1) > 0).length });
  }
  return batches;
}

const trials = plan(50).flatMap((batch) => batch.trials);
const ops = trials.flatMap(({ program }) => program.ops);

test('a batch depends on what was learnt, and not on when or in what order it was handed in', () => {
  const prompt = JSON.stringify(plan(30));
  expect(JSON.stringify(plan(30, { isLate: true })) === prompt).toBe(true);
  expect(JSON.stringify(plan(30, { salt: 1000 })) === prompt).toBe(false);
});

test('a batch is not planned without the results that it needs', () => {
  const planner = createPlanner(GOAL);
  planBatch(planner);
  expect(() => planBatch(planner)).toThrow('batch 1 needs the result of batch 0');
});

test('every program can be written to a file and read again', () => {
  for (const { program } of trials)
    expect(parsePrograms(formatOps(program).join('\n'), 'p.hmm')[0].ops).toHaveLength(program.ops.length);
});

test.each([
  ['more than 1,024 pages', ({ count }) => count > 1024],
  ['across 2 MiB', ({ page, count }) => count < 10 && page < 512 && page + count > 512],
  ['across 1 GiB', ({ page, count }) => page < 2 ** 18 && page + count > 2 ** 18],
  ['the last page', ({ page, count }) => page + count === 3 * 2 ** 33],
  ['the lowest pages', ({ page }) => page < -(2 ** 33) + 20],
])('devices get to %s', (_, holds) => expect(ops.some((op) => op.dev >= 0 && holds(op))).toBe(true));

test('with a plain strategy, a race gets several schedules and a program with none gets one', () => {
  const all = plan(10, { goal: { ...GOAL, strategy: 'pct' } }).flatMap((batch) => batch.trials);
  const kinds = all.map(
    ({ program, strategies }) => `${program.ops.some(({ name }) => name === 'thread')} ${strategies}`,
  );
  expect(new Set(kinds)).toEqual(new Set(['true pct,pct,pct,pct', 'false pct']));
});

test('a rare move soon follows every other', () => {
  const moves = Array.from({ length: 20 }, (_, i) => ({ name: `m${i}`, weight: i === 0 ? 0.5 : 8 }));
  const [tally, random, before] = [new Map(), new Random(1), new Set()];
  // Drawn by weight alone, it would come about ten times in all.
  for (let i = 0, last = ''; i < 3000; i++) {
    const { name } = drawLeastTried(tally, random, moves, last);
    if (name === 'm0') before.add(last);
    last = name;
  }
  expect(before.size).toBeGreaterThanOrEqual(19);
});

test('the corpus favours the scene of a rare signal, and runs a promising one once more', () => {
  const [corpus, random] = [emptyCorpus(), new Random(1)];
  const report = (signals, promise) => ({ signals, promise, aims: [], steps: 1 });
  for (let i = 0; i < 200; i++) consider(corpus, random, 'common', report([1, 2, 3], 1));
  while (takePromising(corpus, random));
  consider(corpus, random, 'plain', report([1], 1));
  consider(corpus, random, 'rare', report([1, 'a lock under another'], 5));
  expect(Array.from({ length: 5 }, () => drawRare(corpus, random).scene)).toEqual(Array(5).fill('rare'));
  expect([takePromising(corpus, random)?.scene, takePromising(corpus, random)]).toEqual(['rare', undefined]);
});

test('what the search remembers is bounded', () => {
  const [corpus, random, tally, table] = [emptyCorpus(), new Random(1), new Map(), new Int32Array(TRIES_WORDS)];
  for (let i = 0; i < 40_000; i++) {
    consider(corpus, random, {}, { signals: [i], promise: i % 3 === 0 ? 9 : 0, aims: [], steps: 1 });
    drawLeastTried(tally, random, [{ name: 'm', weight: 1 }], String(i));
    applyNote(table, i, 1, ONE_TRY);
  }
  expect(Math.max(corpus.bySignal.size, corpus.promising.length, tally.size)).toBeLessThanOrEqual(8192);
  expect([valueIn(table, 0, 1), valueIn(table, 39_999, 1)]).toEqual([0, 1]);
});
