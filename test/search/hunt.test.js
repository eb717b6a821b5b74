import { join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { Lab, withLab } from '../../dist/runner/lab/lab.js';
import { CONTROLLED_LATENCIES, machineSettings } from '../../dist/runner/options/options.js';
import { ROOT } from '../helpers.js';

const machine = machineSettings({}, CONTROLLED_LATENCIES);
const JOB = { machine, strategy: 'portfolio', seed: 1, milliseconds: Infinity };

const lab = new Lab({ driver: 'bug:retry-outside-lock', threads: 3 });
afterAll(() => lab.close());

/** Which schedules end in a finding, and how each was scheduled. It goes on after each, as --keep-going does. */
async function findings(job) {
  const found = [];
  for (let resume, done = 0; ;) {
    const { caught, schedules, progress } = await lab.run('hunt', { ...JOB, ...job, resume, schedules: 60 - done });
    if (!caught) return found;
    found.push({ at: (done += schedules), schedule: caught.schedule });
    resume = progress;
  }
}

test.each(['portfolio', 'surw'])('a hunt with %s is the same whatever the machine ran before', async (strategy) => {
  const job = { strategy, seed: strategy === 'surw' ? 2 : 1 };
  const first = await findings(job);
  expect(first.length).toBeGreaterThan(0);
  await lab.run('hunt', { ...JOB, seed: 7, schedules: 5 });
  expect(await findings(job)).toEqual(first);
});

test('stopping at a finding does not change what follows', async () => {
  const stops = await findings({});
  const { title } = (await lab.run('hunt', { ...JOB, schedules: 60 })).caught.finding;
  const { skipped, caught, schedules } = await lab.run('hunt', { ...JOB, schedules: stops.at(-1).at, skip: [title] });
  expect(stops.length).toBeGreaterThan(2);
  expect({ skipped, caught, schedules }).toEqual({ skipped: [stops.length], schedules: stops.at(-1).at });
});

test('a general hunt reaches a 1 GiB boundary with an invalidation that may not block', () =>
  withLab({ driver: join(ROOT, 'test/search/far-boundary.ts'), threads: 3 }, async (far) => {
    expect((await far.run('hunt', { ...JOB, schedules: 2000 })).caught?.finding.kind).toBe('sleep-in-atomic');
  }));
