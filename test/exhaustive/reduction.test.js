import { expect, test } from 'vitest';
import { Random } from '../../dist/shared/base/random.js';
import { withLab } from '../../dist/runner/lab/lab.js';
import { expectSameReach } from './kit.js';

test.each([
  ['dmirror', 1],
  ['bug:retry-outside-lock', 2],
])('the reductions lose nothing on tiny programs: %s', (driver, seed) =>
  withLab({ driver, watched: true }, async (lab) => {
    const { compared, saved } = await expectSameReach(lab, new Random(seed), { programs: 6, most: 600 });
    expect(compared).toBeGreaterThanOrEqual(2);
    expect(saved).toBeGreaterThan(0);
  }),
);
