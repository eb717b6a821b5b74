import { join } from 'node:path';
import { expect, test } from 'vitest';
import { stress } from '../../dist/index.js';
import { withLab } from '../../dist/runner/lab/lab.js';
import { CONTROLLED_LATENCIES, machineSettings } from '../../dist/runner/options/options.js';
import { firstCatch } from '../../dist/runner/search/search.js';
import { ROOT, scratch } from '../helpers.js';

const driver = join(ROOT, 'test/verdicts/unplug-driver.ts');

test.each([
  ['none', 2000, undefined],
  ['no-eviction', 5000, /^deadlock/],
  ['unguarded-ioctl', 5000, /^use-after-free/],
  ['no-grace-period', 5000, /^use-after-free|device memory was used while it was not there/],
  ['no-cancel', 5000, /^use-after-free/],
  ['flush', 5000, /lacks WQ_MEM_RECLAIM/],
])('a general hunt on a driver that is unplugged, with the bug %s', (bug, schedules, expected) =>
  withLab({ driver, threads: 2 }, async (lab) => {
    const machine = machineSettings({ driverOptions: { bug } }, CONTROLLED_LATENCIES);
    const search = { machine, strategy: 'portfolio', seed: 1, schedules, milliseconds: Infinity };
    const finding = (await firstCatch(lab, search)).caught?.finding;
    if (expected) expect(`${finding?.kind}: ${finding?.title}`).toMatch(expected);
    else expect(finding).toBeUndefined();
  }),
);

test('that driver is clean under stress', async () => {
  const { findings, ok } = await stress({ driver, duration: 4, seed: 1, out: scratch() });
  expect({ findings, ok }).toEqual({ findings: [], ok: true });
});
