// The search must not fit only the bugs that it was tuned on.
import { join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { Lab } from '../../dist/runner/lab/lab.js';
import { CONTROLLED_LATENCIES, machineSettings } from '../../dist/runner/options/options.js';
import { saveCatch } from '../../dist/runner/replay/save.js';
import { readReplay } from '../../dist/runner/replay/file.js';
import { replayIn } from '../../dist/runner/replay/replay.js';
import { countOps } from '../../dist/workers/program/vocabulary.js';
import { firstCatch } from '../../dist/runner/search/search.js';
import { ROOT, scratch } from '../helpers.js';

const lab = new Lab({ driver: join(ROOT, 'test/search/unseen-bugs.ts'), threads: 3 });
afterAll(() => lab.close());

const machineWith = (bug) => machineSettings({ driverOptions: { bug } }, CONTROLLED_LATENCIES);

async function hunt(bug, seed, schedules) {
  const job = { machine: machineWith(bug), strategy: 'portfolio', seed, schedules, milliseconds: Infinity };
  return (await firstCatch(lab, job)).caught;
}

test('with no bug planted, it is clean', async () => expect(await hunt('none', 1, 500)).toBeUndefined());

test.each([
  ['later-allocation-leaks', 'leak'],
  ['retry-error-keeps-lock', 'lock-misuse'],
  ['migrate-close-touch', 'use-after-free'],
  ['migrate-fork-write', 'stale-mapping'],
  ['exclusive-then-protect', 'stale-mapping'],
  ['sequence-per-batch', 'stale-mapping'],
  ['flush-stops-at-512', 'stale-mapping'],
  ['end-in-32-bits', 'stale-mapping'],
  ['last-page-kept', 'stale-mapping'],
  ['third-round-unchecked', 'stale-mapping'],
  ['flush-after-unlock', 'stale-mapping'],
])('%s is found as %s on each seed', async (bug, kind) => {
  for (const seed of [1, 2]) expect((await hunt(bug, seed, 2000))?.finding.kind, `seed ${seed}`).toBe(kind);
});

test('a race in a long program is cut down to a few operations, and replays exactly', async () => {
  const caught = await hunt('flush-after-unlock', 1, 2000);
  const { replay, title } = await saveCatch(lab, caught, machineWith('flush-after-unlock'), {
    seed: 1,
    out: scratch(),
  });
  const file = readReplay(replay);
  expect(countOps(caught.program)).toBeGreaterThan(30);
  expect(countOps(file.program)).toBeLessThan(10);
  expect(await replayIn(lab, file, replay)).toMatchObject({ exact: true, findings: [{ title }] });
});
