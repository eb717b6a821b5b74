import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, describe, expect, test } from 'vitest';
import { hunt, replay } from '../../dist/index.js';
import { Lab, withLab } from '../../dist/runner/lab/lab.js';
import { reachLines } from '../../dist/runner/output/reach.js';
import { parsePrograms } from '../../dist/runner/program/parse.js';
import { huntIn } from '../../dist/runner/runs/hunt.js';
import { outcomesIn } from '../../dist/runner/runs/outcomes.js';
import { ROOT, scratch } from '../helpers.js';
import { pass, WRITE_AGAINST_DONTNEED } from './kit.js';

const dmirror = new Lab({ watched: true });
const waiter = new Lab({ driver: join(ROOT, 'test/fixtures/drivers/waiter.js'), watched: true });
afterAll(() => Promise.all([dmirror.close(), waiter.close()]));

function optionsFor(text, more) {
  const [out, file] = [scratch(), join(scratch(), 'p.hmm')];
  if (text) writeFileSync(file, text.replaceAll(';', '\n'));
  return { strategy: 'exhaustive', out, file: text ? file : undefined, ...more };
}

const exhaust = (lab, text, more) => huntIn(lab, optionsFor(text, more));
const race = (...blocks) => `mmap 0 1 rw private; ${blocks.map((block) => `thread; ${block};`).join('')} join`;

describe('one write against one dontneed', () => {
  test('is complete on dmirror', async () => {
    const report = await exhaust(dmirror, WRITE_AGAINST_DONTNEED);
    expect(report).toMatchObject({ ok: true, complete: true, exhaustive: { finished: true } });
    expect(report.exhaustive.programs).toMatchObject([{ schedules: report.stats.schedules, within: {}, cutBy: [] }]);
    expect(report.paths.injectedFailure).toBeGreaterThan(0);
  });

  test.each(['retry-outside-lock', 'set-seq-after-unlock', 'missing-read-retry'])('finds %s', async (bug) => {
    const report = await hunt(optionsFor(WRITE_AGAINST_DONTNEED, { driver: `bug:${bug}` }));
    expect(report).toMatchObject({ ok: false, complete: false, findings: [{ kind: 'stale-mapping' }] });
    expect(report.exhaustive.programs[0].cutBy).toEqual(['finding']);
    expect(await replay(report.findings[0].replay)).toMatchObject({ exact: true });
  });

  test('is not complete under a bound that leaves schedules out', async () => {
    const report = await exhaust(dmirror, WRITE_AGAINST_DONTNEED, { preemptions: 1 });
    expect(report).toMatchObject({ ok: true, complete: false, exhaustive: { finished: true } });
    expect(report.exhaustive.programs[0]).toMatchObject({ within: { preemptions: 1 }, cutBy: ['preemptions'] });
    expect(reachLines(report).join('\n')).toMatch(/within its bounds.*every schedule with at most 1 pre-emption$/s);
  });

  test('is not finished if the schedules run out', async () => {
    const report = await exhaust(dmirror, WRITE_AGAINST_DONTNEED, { schedules: 20 });
    expect(report).toMatchObject({ complete: false, exhaustive: { finished: false }, stats: { schedules: 20 } });
    expect(report.exhaustive.programs[0]).toMatchObject({ within: { preemptions: 0, failures: 0 }, cutBy: ['time'] });
  });
});

test('a bound that leaves nothing out is no cut', async () => {
  const report = await exhaust(dmirror, 'mmap 0 1 rw private; dev0 write 0 1 7', { preemptions: 0 });
  expect(report).toMatchObject({ ok: true, complete: true });
});

test('either thread may start, with no pre-emption', async () => {
  const { reached } = await pass(dmirror, race('write 0 1 5', 'read 0 1').replaceAll(';', '\n'), { preemptions: 0 });
  expect(reached).toEqual(['ok | ok 0', 'ok | ok 5']);
});

test('outcomes gives all three of store buffering, and proves that there is no fourth', async () => {
  const text =
    'mmap 0 2 rw private; dev0 write 0 2 0; thread; dev0 write 0 1 5; dev0 read 1 1; thread; write 1 1 6; read 0 1; join';
  const programs = parsePrograms(`${text}; seen ok | ok 1 | ok | ok 0`.replaceAll(';', '\n'), 'p.hmm');
  const report = await outcomesIn(dmirror, programs, { strategy: 'exhaustive' });
  expect(report).toMatchObject({
    ok: false,
    complete: true,
    programs: [{ missed: [{ outcome: 'ok | ok 1 | ok | ok 0' }] }],
  });
  expect(report.programs[0].seen).toEqual(['ok | ok 1 | ok | ok 5', 'ok | ok 6 | ok | ok 0', 'ok | ok 6 | ok | ok 5']);
});

describe('a loop', () => {
  test('that spins for another thread is complete', async () => {
    const report = await exhaust(waiter, race('dev0 ioctl spin 0 1', 'dev0 ioctl signal 0 1'));
    expect(report).toMatchObject({ ok: true, complete: true });
  });

  test('that nobody ends is a livelock', async () => {
    const { findings } = await exhaust(waiter, race('dev0 ioctl spin 0 1', 'read 0 1'));
    expect(findings).toMatchObject([{ kind: 'livelock' }]);
  });

  test.each([
    ['', []],
    ['; dev0 ioctl patient 0 1', ['warning']],
  ])('that is long but ends leaves the search unfinished%s', async (after, kinds) => {
    const text = `dev0 ioctl dawdle 0 1; ${race('dev0 write 0 1 7', 'madvise 0 1 dontneed')}${after}`;
    const report = await exhaust(waiter, text, { keepGoing: true });
    expect(report.findings.map(({ kind }) => kind)).toEqual(kinds);
    expect(report).toMatchObject({ complete: false, exhaustive: { finished: false } });
    expect(report.exhaustive.programs[0]).toMatchObject({ within: undefined, cutBy: ['stall'] });
    expect(reachLines(report).join('\n')).toMatch(/not complete.*not all schedules.*not varied/s);
  });

  test.each([
    ['a fault', 'dev0 migrate 0 1', ['dev0 evict', 'write 0 1 4'], {}],
    ['a fork', 'dev0 exclusive 0 1', ['dev0 add 0 1 1', 'fork; exit'], { preemptions: 1, failures: 1 }],
  ])('in which %s waits for a sleeper ends as a retry', (_, setup, blocks, budget) =>
    withLab({ driver: 'two-pass', watched: true }, async (lab) => {
      const text = race(...blocks).replace('; thread', `; write 0 1 1; ${setup}; thread`);
      const job = { preemptions: 0, ...budget, schedules: 300, wantsOutcomes: false };
      expect((await pass(lab, text.replaceAll(';', '\n'), job)).cutBy).toEqual(['preemptions', 'failures', 'retries']);
    }),
  );

  test('that polls the hardware is complete', async () => {
    const report = await exhaust(waiter, 'mmap 0 1 rw private; dev0 write 0 1 7; munmap 0 1');
    expect(report).toMatchObject({ ok: true, complete: true });
  });

  test('that retries a failure ends, and says where', async () => {
    const report = await exhaust(waiter, 'dev0 ioctl stubborn 0 1');
    expect(report).toMatchObject({ ok: true, complete: false, exhaustive: { finished: true } });
    expect(report.exhaustive.programs[0]).toMatchObject({ within: { failures: 4 }, cutBy: ['failures'] });
  });
});

test.each([
  ['a timeout', race('dev0 ioctl patient 0 1', 'dev0 ioctl signal 0 1'), /timed out/],
  ['the failure of a second allocation', 'dev0 ioctl forgetful 0 1', /leaked/],
])('%s is among the schedules', async (_, text, title) => {
  expect((await exhaust(waiter, text)).findings).toMatchObject([{ title: expect.stringMatching(title) }]);
});

test('it goes on past a finding if told to, and one that it must pass over is no pass by itself', async () => {
  const text = 'program a; dev0 ioctl forgetful 0 1; program b; dev0 ioctl patient 0 1';
  const report = await exhaust(waiter, text, { keepGoing: true });
  expect(report).toMatchObject({ complete: true, findings: [{}, {}] });
  const skip = report.findings.map(({ title }) => title);
  expect(
    await exhaust(
      waiter,
      'program a; mmap 0 1 rw private; dev0 read 0 1; dev0 ioctl patient 0 1; program b; read 0 1',
      { skip },
    ),
  ).toMatchObject({
    ok: false,
    untested: [expect.stringMatching(/--skip/)],
  });
});

test('a driver that does not repeat itself is refused, since its schedules cannot be listed', async () => {
  const driver = join(ROOT, 'test/fixtures/drivers/fickle.js');
  await expect(hunt(optionsFor(WRITE_AGAINST_DONTNEED, { driver }))).rejects.toThrow(
    /another way.*outside the machine/,
  );
});

test('a pass that is on course to be too large is given up early', async () => {
  const text = 'mmap 0 8 rw private;thread;dev0 write 0 8 1;thread;write 0 8 9;thread;madvise 0 8 dontneed;join';
  const steps = 500_000;
  const { cutBy, ...done } = await pass(dmirror, text.replaceAll(';', '\n'), { steps, preemptions: 3 });
  expect(cutBy).toEqual(['size']);
  expect(done.steps).toBeLessThan(steps / 4);
});

test('a pass that is too large at its last schedule says so, as it would with more to spare', async () => {
  const [roomy, tight] = [{ steps: 100 }, { steps: 100 }];
  tight.schedules = (await pass(dmirror, WRITE_AGAINST_DONTNEED, roomy)).schedules;
  expect(await pass(dmirror, WRITE_AGAINST_DONTNEED, tight)).toMatchObject({ cutBy: ['size'], hasOverflowed: false });
});

test('a run with too many actors to note overflows', async () => {
  const text = race(...Array(31).fill('read 0 1')).replaceAll(';', '\n');
  expect(await pass(dmirror, text, { preemptions: 0 })).toMatchObject({ cutBy: ['size'], hasOverflowed: true });
});

test('the small programs come in a fixed order, and those not begun keep it from being a pass', async () => {
  const report = await exhaust(waiter, undefined, { schedules: 12 });
  const names = report.exhaustive.programs.map(({ name }) => name);
  expect(names.slice(0, 2)).toEqual(['written.write.dontneed', 'written.write.write']);
  expect(names).toContain('migrated.ioctl-spin.fork');
  expect(names.filter((name) => name.includes('bind'))).toEqual([]);
  expect(report).toMatchObject({ ok: false, complete: false, untested: [expect.stringMatching(/still to run/)] });
});

test.each([
  [{ strategy: 'pct', preemptions: 2 }, /--preemptions needs --strategy exhaustive/],
  [{ preemptions: -1 }, /--preemptions must be a whole number/],
  [{ features: ['uffd'] }, /cannot be given with --strategy exhaustive/],
])('%j is refused', (options, message) => expect(exhaust(dmirror, undefined, options)).rejects.toThrow(message));
