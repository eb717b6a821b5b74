// c:test_hmm on Debian's unchanged file: what Linux answered with it, and the bugs that docs/bugs.md lists.
import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { hunt, replay } from '../../dist/index.js';
import { withLab } from '../../dist/runner/lab/lab.js';
import { readPrograms } from '../../dist/runner/program/parse.js';
import { runIn } from '../../dist/runner/runs/run.js';
import { ROOT, scratch } from '../helpers.js';
import { lineOf, replaced, writeFiles } from './c-kit.js';

const SLOW = { timeout: 300_000 };
const home = mkdtempSync(join(tmpdir(), 'mirrorlab-'));
const options = { driver: 'c:test_hmm', source: join(home, 'linux-source-6.12') };
const read = (name) => readFileSync(join(options.source, 'lib', name), 'utf8');

beforeAll(() => {
  const paths = ['test_hmm.c', 'test_hmm_uapi.h'].map((name) => `linux-source-6.12/lib/${name}`);
  execFileSync('tar', ['-xJf', '/usr/src/linux-source-6.12.tar.xz', '-C', home, '--occurrence=1', ...paths]);
}, SLOW.timeout);
afterAll(() => rmSync(home, { recursive: true }));

/** Any hunt also finds the leak of a module init that fails. */
async function huntPrograms(text, more = {}) {
  const out = writeFiles(scratch(), { 'p.hmm': text.replaceAll(/; */g, '\n') });
  const file = join(out, 'p.hmm');
  const { findings } = await hunt({ ...options, file, schedules: 150, seed: 1, keepGoing: true, out, ...more });
  return findings.filter(({ kind }) => kind !== 'leak');
}

test('it answers as it does on Linux', SLOW, async () => {
  const files = ['mirror', 'swap', 'uffd'].map((name) => join(ROOT, `test/fixtures/linux/${name}.hmm`));
  // The recorded kernel's driver had a lock-dropping read, which this one lacks.
  const programs = readPrograms(files).filter(({ ops }) => ops.every(({ name }) => name !== 'read-unlockable'));
  const { findings, mismatches, stats } = await withLab(options, (lab) => runIn(lab, programs));
  expect([findings, mismatches]).toEqual([[], []]);
  expect(stats.ops).toBeGreaterThan(1000);
});

test.each([
  ['warning', 'mmap 0 1 rw private; dev0 migrate 0 1; mprotect 0 1 r; dev0 write 0 1 7'],
  ['crash', 'mmap 0 1 rw private; write 0 1 5; dev0 migrate 0 1; mprotect 0 1 r; dev0 read 0 1'],
  ['wrong-value', 'mmap 0 1 rw file-shared; dev0 read 0 1; dev0 write 0 1 9; madvise 0 1 pageout; read 0 1'],
])('%s is found, and replays', SLOW, async (kind, program) => {
  const findings = await huntPrograms(program);
  expect(findings).toMatchObject([{ kind }]);
  expect(await replay(findings[0].replay)).toMatchObject({ exact: true });
});

test('stale entries that two lines have made are two findings', SLOW, async () => {
  const programs = `program own; mmap 0 1 rw private; dev0 read 0 1; dev0 migrate 0 1;
    program exclusive; mmap 0 1 rw private; write 0 1 1; thread; dev0 exclusive 0 1; thread; madvise 0 1 dontneed; join`;
  const findings = await huntPrograms(programs);
  const stale = findings.filter(({ kind }) => kind === 'stale-mapping');
  const lines = read('test_hmm.c').split('\n');
  expect(new Set(stale.map(({ site }) => site)).size).toBe(2);
  expect(stale.map(({ site }) => lines[site.split(':').at(-1) - 1])).toEqual(
    Array(2).fill(expect.stringContaining('xa_store(')),
  );
});

test('a fault planted in it is found at its line', SLOW, async () => {
  const race = 'mmap 0 1 rw private; write 0 1 1; thread; dev0 write 0 1 2; thread; madvise 0 1 dontneed; join';
  const text = replaced(read('test_hmm.c'), 'if (mmu_interval_read_retry(', 'if (0 && mmu_interval_read_retry(');
  const source = writeFiles(scratch(), { 'test_hmm.c': text, 'test_hmm_uapi.h': read('test_hmm_uapi.h') });
  expect(await huntPrograms(race)).toEqual([]);
  expect(await huntPrograms(race, { source })).toMatchObject([
    { kind: 'stale-mapping', site: expect.stringContaining(`test_hmm.c:${lineOf(text, 'xa_store(')}`) },
  ]);
});
