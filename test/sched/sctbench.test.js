import { afterAll, expect, test } from 'vitest';
import { PROGRAMS, SCENARIOS, schedulesToBug } from '../../bench/sctbench.js';
import { Lab } from '../../dist/runner/lab/lab.js';
import { STRATEGY_NAMES } from '../../dist/shared/base/strategy-names.js';

const lab = new Lab({ scenarios: SCENARIOS });
afterAll(() => lab.close());

const named = (wanted) => PROGRAMS.find(({ name }) => name === wanted);

test.each(PROGRAMS.map(({ name }) => name))(
  'SURW finds the bug in %s within three times the published mean',
  async (name) => {
    const { mean, missed } = await schedulesToBug(lab, named(name), 'surw', { seeds: 20, limit: 500 });
    expect(missed).toBe(0);
    expect(mean).toBeGreaterThan(1);
    expect(mean).toBeLessThanOrEqual(3 * named(name).published);
  },
);

test.each(STRATEGY_NAMES)('%s finds the small bugs, and takes as many schedules each time', async (strategy) => {
  for (const name of ['reorder-3', 'deadlock']) {
    const measure = () => schedulesToBug(lab, named(name), strategy, { seeds: 3, limit: 500 });
    const first = await measure();
    expect(first.missed).toBe(0);
    expect(await measure()).toEqual(first);
  }
});
