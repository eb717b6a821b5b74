import { join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { Lab, withLab } from '../../dist/runner/lab/lab.js';
import { CONTROLLED_LATENCIES, machineSettings } from '../../dist/runner/options/options.js';
import { Crew } from '../../dist/runner/lab/crew.js';
import { firstCatch, Search } from '../../dist/runner/search/search.js';
import { ROOT } from '../helpers.js';

const machine = machineSettings({}, CONTROLLED_LATENCIES);
const JOB = { machine, strategy: 'portfolio', seed: 1, milliseconds: Infinity };

const lab = new Lab({ driver: 'bug:retry-outside-lock', threads: 3 });
afterAll(() => lab.close());

/** Which schedules end in a finding, and how each was scheduled. Its sieve forgets, so it stops at every one. */
async function findings(job, crew = new Crew(lab)) {
  const search = new Search(crew, { ...JOB, schedules: 60, ...job });
  const found = [];
  for await (const { caught } of search.quarries()) {
    found.push({ at: search.schedules, schedule: caught.schedule, title: caught.finding.title });
    search.sieve.terms.known.length = 0;
  }
  return found;
}

test.each(['portfolio', 'surw'])('a hunt with %s is the same whatever the machine ran before', async (strategy) => {
  const job = { strategy, seed: strategy === 'surw' ? 2 : 1 };
  const first = await findings(job);
  expect(first.length).toBeGreaterThan(0);
  await firstCatch(lab, { ...JOB, seed: 7, schedules: 5 });
  expect(await findings(job)).toEqual(first);
});

test('stopping at a finding does not change what follows', async () => {
  // With no features, the race comes often.
  const job = { ...JOB, features: ['none'] };
  const stops = await findings(job);
  const skip = [...new Set(stops.map(({ title }) => title))];
  const skipped = skip.map((one) => stops.filter(({ title }) => title === one).length);
  const search = new Search(new Crew(lab), { ...job, schedules: stops.at(-1).at, skip });
  expect(await search.quarries().next()).toMatchObject({ done: true });
  expect(stops.length).toBeGreaterThan(2);
  expect(search).toMatchObject({ sieve: { skipped }, schedules: stops.at(-1).at });
});

test('a general hunt reaches a 1 GiB boundary with an invalidation that may not block', () =>
  withLab({ driver: join(ROOT, 'test/search/far-boundary.ts'), threads: 3 }, async (far) => {
    expect((await firstCatch(far, { ...JOB, schedules: 2000 })).caught?.finding.kind).toBe('sleep-in-atomic');
  }));
