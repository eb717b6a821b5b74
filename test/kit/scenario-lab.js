import { afterAll, expect } from 'vitest';
import { Lab } from '../../dist/runner/lab/lab.js';
import { CONTROLLED_LATENCIES, machineSettings } from '../../dist/runner/options/options.js';
import { DEFAULT_SETTINGS } from '../../dist/shared/base/settings.js';

/** Opens a lab on a module of scenarios, for the rest of the test file. */
export function scenarioLab(url) {
  const lab = new Lab({ scenarios: url.href });
  afterAll(() => lab.close());

  /** One run on parallel threads. Returns its finding, if any. */
  async function free(scenario, params = {}, { seed = 1, ...machine } = {}) {
    const settings = { ...DEFAULT_SETTINGS, jitter: 20, ...machine };
    return (await lab.run('scenario', { scenario, params: { rounds: 300, ...params }, settings, seed })).finding;
  }

  /** Controlled runs, up to the first finding, which it returns. */
  async function controlled(
    scenario,
    params = {},
    { seed = 1, schedules = 60, strategy = 'portfolio', ...options } = {},
  ) {
    const subject = { scenario, params: { rounds: 2, ...params } };
    const machine = machineSettings(options, CONTROLLED_LATENCIES);
    return (await lab.run('explore', { subject, machine, strategy, seed, schedules })).finding;
  }

  /** The scenario's own assertions, and every checker, must stay quiet in both modes. */
  async function expectClean(scenario, params, options) {
    expect((await controlled(scenario, params, options))?.rule, 'under controlled schedules').toBeUndefined();
    expect((await free(scenario, params, options))?.rule, 'free-running').toBeUndefined();
  }

  return { free, controlled, expectClean };
}
