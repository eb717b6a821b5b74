import { join } from 'node:path';
import { expect, test } from 'vitest';
import { withLab } from '../../dist/runner/lab/lab.js';
import { readPrograms } from '../../dist/runner/program/parse.js';
import { runIn } from '../../dist/runner/runs/run.js';
import { ROOT } from '../helpers.js';

test("dmirror gives Linux's answers on the edges recording", async () => {
  const programs = readPrograms([join(ROOT, 'test/fixtures/linux/edges.hmm')]);
  const report = await withLab({}, (lab) => runIn(lab, programs, { seed: 1 }));
  expect(report.programs.length).toBeGreaterThanOrEqual(59);
  expect(report).toMatchObject({ mismatches: [], findings: [], unsupported: 0 });
});
