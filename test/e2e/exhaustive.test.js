import { join } from 'node:path';
import { expect, test } from 'vitest';
import { hunt, replay } from '../../dist/index.js';
import { Random } from '../../dist/shared/base/random.js';
import { withLab } from '../../dist/runner/lab/lab.js';
import { readPrograms } from '../../dist/runner/program/parse.js';
import { outcomesIn } from '../../dist/runner/runs/outcomes.js';
import { expectSameReach, pass, WRITE_AGAINST_DONTNEED } from '../exhaustive/kit.js';
import { ROOT, scratch } from '../helpers.js';
import { STARTER, withoutRetry, writeFiles } from './c-kit.js';

const SLOW = 600_000;
const SMALL_RACES = ['race-1-12', 'race-1-17', 'race-1-20', 'race-1-21', 'race-1-43'];

test.each([
  ['dmirror', 11],
  ['two-pass', 12],
  ['userptr', 13],
  ['bug:set-seq-after-unlock', 14],
  [join(ROOT, 'c/starter.c'), 15],
])(
  'the reductions lose nothing on tiny programs: %s',
  (driver, seed) =>
    withLab({ driver, watched: true }, async (lab) => {
      const { compared } = await expectSameReach(lab, new Random(seed), { programs: 10, most: 1500 });
      expect(compared).toBeGreaterThanOrEqual(4);
    }),
  SLOW,
);

test(
  "a machine's first pass over a C driver, in which its threads load, is like any other",
  () =>
    withLab({ driver: join(ROOT, 'c/starter.c'), watched: true }, async (lab) => {
      const text = WRITE_AGAINST_DONTNEED.replace('join', 'thread\n  write 0 1 3\njoin');
      const first = await pass(lab, text, { preemptions: 1 });
      expect(await pass(lab, text, { preemptions: 1 })).toEqual(first);
    }),
  SLOW,
);

test(
  'on race recordings that it completes, it reaches all that Linux and sampling have shown',
  () =>
    withLab({ watched: true }, async (lab) => {
      const programs = readPrograms([join(ROOT, 'test/fixtures/linux/race.hmm')]).filter(({ name }) =>
        SMALL_RACES.includes(name),
      );
      const all = await outcomesIn(lab, programs, { strategy: 'exhaustive' });
      expect(all).toMatchObject({ ok: true, complete: true, programs: { length: SMALL_RACES.length } });
      const sampled = await outcomesIn(lab, programs, { seed: 1, schedules: 500 });
      sampled.programs.forEach(({ seen }, i) => expect(all.programs[i].seen).toEqual(expect.arrayContaining(seen)));
    }),
  SLOW,
);

test('it finds a race in a C driver, which replays exactly', async () => {
  const dir = writeFiles(scratch(), { 'bad.c': withoutRetry(STARTER), 'p.hmm': WRITE_AGAINST_DONTNEED });
  const { findings } = await hunt({
    driver: join(dir, 'bad.c'),
    file: join(dir, 'p.hmm'),
    strategy: 'exhaustive',
    out: dir,
  });
  expect(findings).toMatchObject([{ kind: 'stale-mapping', site: expect.stringMatching(/bad\.c:\d+/) }]);
  expect(await replay(findings[0].replay)).toMatchObject({ exact: true });
});
