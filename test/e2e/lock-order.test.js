import { join } from 'node:path';
import { expect, test } from 'vitest';
import { replay, stress } from '../../dist/index.js';
import { ROOT, scratch } from '../helpers.js';

test('stress finds a cycle between its rounds, and its follow-up hunt gives a replay', async () => {
  const driver = join(ROOT, 'test/fixtures/drivers/one-way.js');
  const { findings, rounds } = await stress({
    driver,
    gpus: 1,
    features: ['ioctl'],
    seed: 1,
    duration: 30,
    out: scratch(),
  });
  const site = expect.stringMatching(/one-way\.js:\d+$/);
  const finding = { title: 'circular lock order: mirror.a, mirror.b', cycle: [site, site] };
  expect(findings).toMatchObject([finding]);
  expect(rounds).toBeGreaterThan(1);
  expect(await replay(findings[0].replay)).toMatchObject({ exact: true, findings: [finding] });
});
