import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { Lab, withLab } from '../../dist/runner/lab/lab.js';
import { featuresOf } from '../../dist/runner/options/features.js';
import { formatFinding } from '../../dist/runner/output/finding.js';
import { huntIn } from '../../dist/runner/runs/hunt.js';
import { FEATURES } from '../../dist/workers/program/features.js';
import { ROOT, scratch } from '../helpers.js';

const SLEEPS = 'a call that may sleep in an RCU read section';

const twins = new Lab({ driver: join(ROOT, 'test/fixtures/drivers/twins.js') });
afterAll(() => twins.close());

function programs(...operations) {
  const file = join(scratch(), 'p.hmm');
  writeFileSync(file, operations.map((op, i) => `program p${i}\nmmap 0 1 rw private\n${op}\n`).join('\n'));
  return file;
}

const hunt = (options) => huntIn(twins, { seed: 1, schedules: 24, out: scratch(), ...options });

test.each(['sleep', 'leak'])('two bugs with one title are each reported once: %s', async (mistake) => {
  const file = programs('dev0 read 0 1', 'dev0 write 0 1 5', 'dev0 read-unlockable 0 1');
  const { findings } = await hunt({ file, keepGoing: true, driverOptions: { mistake } });
  expect(findings).toHaveLength(2);
  expect(findings[1].title).toBe(findings[0].title);
  expect(findings[1].site).not.toBe(findings[0].site);
  expect(findings[1].replay).not.toBe(findings[0].replay);
});

test('an entry that is mapped too late is one bug, whoever invalidated it', () =>
  withLab({ driver: 'bug:missing-read-retry' }, async (lab) => {
    const rivals = ['madvise 0 1 dontneed', 'dev1 migrate 0 1', 'dev1 exclusive 0 1'];
    const file = programs(...rivals.map((op) => `write 0 1 1\nthread\ndev0 write 0 1 7\nthread\n${op}\njoin`));
    const { findings } = await huntIn(lab, { file, keepGoing: true, seed: 1, schedules: 120, out: scratch() });
    expect(findings.map(({ site }) => site)).toEqual([expect.stringContaining('fault-loop.ts')]);
  }));

test('skipped titles are counted, and one that never came is named', async () => {
  const file = programs('dev0 read 0 1', 'dev0 snapshot 0 1');
  const report = await hunt({ skip: [SLEEPS, 'no such title'], file, schedules: 40 });
  expect(report).toMatchObject({ ok: true, findings: [] });
  expect(report.skipped).toEqual([
    { title: SLEEPS, times: 20 },
    { title: 'no such title', times: 0 },
  ]);
});

test('a finding is passed over by its first line, as it was printed', async () => {
  const file = programs('dev0 read 0 1', 'dev0 snapshot 0 1');
  const [printed] = formatFinding((await hunt({ file })).findings[0]);
  expect(printed).not.toBe(SLEEPS);
  expect(await hunt({ file, skip: [printed] })).toMatchObject({ ok: true, skipped: [{ title: SLEEPS }] });
});

test('a hunt whose every use of the driver was passed over is no pass', async () => {
  const report = await hunt({ skip: [SLEEPS], file: programs('dev0 read 0 1', 'read 0 1') });
  expect(report).toMatchObject({ ok: false, findings: [], untested: [expect.stringMatching(/--skip/)] });
});

test('features are the same in every program', () =>
  withLab({}, async (lab) => {
    const { paths: without } = await huntIn(lab, { seed: 1, schedules: 60, features: ['none'] });
    expect(without).toMatchObject({ injectedFailure: 0, uffdFault: 0 });
    const { paths } = await huntIn(lab, { seed: 1, schedules: 60, features: ['uffd'] });
    expect(paths.injectedFailure).toBe(0);
    expect(paths.uffdFault).toBeGreaterThan(0);
  }));

test.each([['all'], [['all', '']]])('%j is every feature', (all) => expect(featuresOf(all)).toEqual(FEATURES));

test.each([
  [{ features: ['ufd'] }, /no feature "ufd"/],
  [{ features: 'uffd' }, /`features` is a list/],
  [{ features: ['uffd'], file: 'p.hmm' }, /cannot be given with a file/],
  [{ skip: 'a title' }, /--skip needs the title/],
  [{ skip: [''] }, /--skip needs the title/],
])('%j is refused', (options, message) => expect(hunt(options)).rejects.toThrow(message));
