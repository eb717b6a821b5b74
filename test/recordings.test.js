import { join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { Lab } from '../dist/runner/lab/lab.js';
import { readPrograms } from '../dist/runner/program/parse.js';
import { runIn } from '../dist/runner/runs/run.js';
import { ROOT } from './helpers.js';

const FAMILIES = ['mirror', 'uffd', 'shared', 'fork', 'swap', 'huge', 'migrate', 'exclusive', 'mixed'];
const lab = new Lab();
afterAll(() => lab.close());

test.each(FAMILIES)("dmirror gives Linux's answers on the %s recording", async (family) => {
  const programs = readPrograms([join(ROOT, `test/fixtures/linux/${family}.hmm`)]);
  const report = await runIn(lab, programs, { seed: 1 });
  expect(report.programs.length).toBeGreaterThanOrEqual(99);
  expect(report).toMatchObject({ mismatches: [], findings: [], unsupported: 0 });
});
