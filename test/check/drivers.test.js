// The checks that are made on what a driver's callbacks do and return.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { huntIn } from '../../dist/runner/runs/hunt.js';
import { Lab, withLab } from '../../dist/runner/lab/lab.js';
import { stress } from '../../dist/runner/runs/stress.js';
import { ROOT, runText, scratch } from '../helpers.js';

const lab = new Lab({ driver: join(ROOT, 'test/fixtures/drivers/planted.js') });
afterAll(() => lab.close());

const findingsOf = async (mistake, text) => (await runText(lab, text, { driverOptions: { mistake } })).findings;

test.each([
  ['refuse', 'wrong-value', 'a legal device access failed'],
  ['text', 'api-misuse', 'fault did not return a number'],
  ['hold', 'lock-misuse', 'mirror.lock still held on return'],
  ['throw', 'crash', 'the driver threw RangeError: Invalid array length'],
  ['exit', 'crash', 'the driver threw Error: process.exit() was called'],
])('the mistake "%s" is a %s', async (mistake, kind, title) => {
  const program = 'mmap 0 1 r private\ndev0 read 0 1';
  expect(await findingsOf(mistake, program)).toMatchObject([{ kind, title, program: 'main (test.hmm:1)' }]);
  expect(await findingsOf('none', program)).toEqual([]);
});

test('an error is accepted where the memory gives a reason for it', async () => {
  expect(await findingsOf('refuse', 'mmap 0 1 r private\ndev0 write 0 1 1\ndev0 read 0 2')).toEqual([]);
});

test('a fault that never maps anything is a livelock', async () => {
  const options = { seed: 1, schedules: 20, driverOptions: { mistake: 'idle' }, out: scratch() };
  const { findings } = await huntIn(lab, { ...options, file: join(ROOT, 'examples/race.hmm') });
  expect(findings).toMatchObject([{ kind: 'livelock', title: 'an operation never finishes' }]);
});

test('a driver that retries for as long as it is disturbed raises no alarm in a hunt', async () => {
  const report = await huntIn(lab, { seed: 1, schedules: 100, out: scratch() });
  expect(report.findings).toEqual([]);
  expect(report.stats.seqRetries).toBeGreaterThan(0);
});

function expectReaderWriterReader([{ kind, title, cycle }]) {
  expect([kind, title]).toEqual(['deadlock', 'deadlock on mmap_lock']);
  const [, reader, writer] =
    /^(\w+) holds mmap_lock \(read\) and waits for mmap_lock \(read\), behind the waiting writer (\w+)$/.exec(cycle[0]);
  expect(cycle.slice(1)).toEqual([`${writer} waits for mmap_lock (write), held for read by ${reader}`]);
}

test('without lockdep a recursive read really deadlocks: reader, waiting writer, reader', async () => {
  const options = { driver: 'bug:recursive-mmap-read', seed: 1, out: scratch() };
  await withLab(options, async (opened) => {
    const hunt = async (lockdep) =>
      (await huntIn(opened, { ...options, lockdep, schedules: 2000, file: join(ROOT, 'examples/race.hmm') })).findings;
    expect(await hunt(true)).toMatchObject([{ kind: 'lock-order', title: 'recursive locking of mmap_lock' }]);
    expectReaderWriterReader(await hunt(false));
  });
  expectReaderWriterReader((await stress({ ...options, lockdep: false, features: ['none'], duration: 60 })).findings);
});

test('a finding after the process has exited ends the stress round', () =>
  withLab({ driver: 'bug:mshv-free-registered', threads: 5 }, async (lab) => {
    for (let seed = 1; seed <= 12; seed++) {
      const job = { machine: {}, cpus: 2, seed, milliseconds: 1, features: ['exit', 'ioctl'] };
      // A round that has not ended is a hang, which rejects. One in which no device got to run is followed by another.
      await expect(lab.run('stress', job)).resolves.toMatchObject({ cycles: [] });
    }
  }));

test('a fault that waits for userfaultfd while its mm goes is the use-after-free, whoever notices', () =>
  withLab({ driver: 'bug:mm-alive-flag' }, async (opened) => {
    const out = scratch();
    const file = join(out, 'p.hmm');
    writeFileSync(file, 'mmap 0 1 rw private\nuffd 0 1\nthread\ndev0 read-unlockable 0 1\nthread\nterminate\njoin');
    const skip = ['an address space was used after its last mmput'];
    const { findings, skipped } = await huntIn(opened, { file, skip, seed: 1, schedules: 150, out });
    expect(findings).toEqual([]);
    expect(skipped[0].times).toBeGreaterThan(0);
  }));
