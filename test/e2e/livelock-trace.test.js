import { join } from 'node:path';
import { expect, test } from 'vitest';
import { replayPage } from '../../dist/runner/html/replay-page.js';
import { traceTable } from '../../dist/runner/output/trace-table.js';
import { scratch } from '../helpers.js';
import { record } from '../report-helpers.js';

test("a livelock's last round has its source lines, though the run is long", async () => {
  const program = 'mmap 0 1 rw private\ndev0 exclusive 0 1';
  const report = await record(join(scratch(), 'r.json'), 'bug:own-exclusive-not-ignored', program);
  const lines = traceTable(report.trace, false, report.findings[0], 200);
  const round = lines.slice(lines.findIndex((line) => /main went round this loop [\d,]+ times/.test(line)));
  expect(round.filter((line) => /readRetry mirror\.notifier.*: true.*\.ts:\d+$/.test(line))).toHaveLength(1);
  expect(lines.length).toBeLessThan(100);
  expect(replayPage(report, 'r.json')).toContain('main went round this loop');
});
