import { afterAll, expect } from 'vitest';
import { Lab } from '../../dist/runner/lab/lab.js';
import { CONTROLLED_LATENCIES, machineSettings } from '../../dist/runner/options/options.js';
import { bare, parsePrograms } from '../../dist/runner/program/parse.js';
import { compare } from '../../dist/runner/runs/run.js';
import { COUNTER_NAMES } from '../../dist/shared/base/path-names.js';
import { DEFAULT_SETTINGS } from '../../dist/shared/base/settings.js';
import { runText } from '../helpers.js';

/** Lines may also be parted by semicolons. */
const linesOf = (text) => text.replaceAll(';', '\n');
const parse = (text) => parsePrograms(linesOf(text), 'test.hmm')[0];

export const opsOf = (text) => parse(text).ops;

/** A lab for one test file, and ways to run things in it. Each fails the test on any finding. */
export function openLab() {
  const lab = new Lab({ scenarios: new URL('scenarios.js', import.meta.url).href });
  afterAll(() => lab.close());

  async function pathsOf(work) {
    const before = lab.counters();
    await work();
    return Object.fromEntries(lab.counters().map((count, i) => [COUNTER_NAMES[i], count - before[i]]));
  }

  async function scenario(name, params, machine = {}) {
    const settings = { ...DEFAULT_SETTINGS, ...machine };
    const { result, finding } = await lab.run('scenario', { scenario: name, params, settings });
    expect(finding).toBeUndefined();
    return result;
  }

  /** Checks the stated results, with reads and writes of whole pages. Returns how often each path was taken. */
  function checkPages(text, machine) {
    const program = parse(text);
    return pathsOf(async () =>
      expect(compare(program, await scenario('wholePages', bare(program), machine))).toEqual([]),
    );
  }

  /** The same with first words only, for programs with threads, adds or userfaultfd. */
  function checkWords(text, machine) {
    return pathsOf(async () =>
      expect(await runText(lab, linesOf(text), machine)).toMatchObject({
        mismatches: [],
        findings: [],
        unsupported: 0,
      }),
    );
  }

  /** The outcomes of a program's text, or of a scenario, under controlled schedules. */
  async function explore(subject, schedules) {
    const { outcomes, finding } = await lab.run('explore', {
      subject: typeof subject === 'string' ? bare(parse(subject)) : subject,
      machine: machineSettings({}, CONTROLLED_LATENCIES),
      strategy: 'portfolio',
      seed: 1,
      schedules,
    });
    expect(finding).toBeUndefined();
    return [...outcomes.keys()].sort();
  }

  return { scenario, checkPages, checkWords, explore };
}
