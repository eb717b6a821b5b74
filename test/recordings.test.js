import { join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { Lab } from '../dist/runner/lab/lab.js';
import { readPrograms } from '../dist/runner/program/parse.js';
import { runIn } from '../dist/runner/runs/run.js';
import { ROOT } from './helpers.js';

const EVERY_KERNEL = ['mirror', 'uffd', 'shared', 'fork', 'swap', 'huge', 'migrate', 'exclusive', 'mixed', 'edges'];
/** These reach the cases where later kernels differ. */
const ONLY_6_12 = ['wide', 'heard', 'advice'];
const CASES = [
  ...EVERY_KERNEL.map((name) => [name, 'latest']),
  ...[...EVERY_KERNEL, ...ONLY_6_12].map((name) => [name, '6.12']),
];
const lab = new Lab();
afterAll(() => lab.close());

test.each(CASES)("dmirror gives Linux's answers on the %s recording, following %s", async (name, linux) => {
  const programs = readPrograms([join(ROOT, `test/fixtures/linux/${name}.hmm`)]);
  const report = await runIn(lab, programs, { seed: 1, linux });
  expect(report.programs.length).toBeGreaterThanOrEqual(60);
  expect(report).toMatchObject({ mismatches: [], findings: [], unsupported: 0 });
});
