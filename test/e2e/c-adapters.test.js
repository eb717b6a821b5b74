// c:odp on Debian's source, and c:gpusvm on the folder that MIRRORLAB_GPUSVM names, since Linux 6.12 has no such file.
import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { hunt } from '../../dist/index.js';
import { planC } from '../../dist/runner/c/plan.js';
import { withLab } from '../../dist/runner/lab/lab.js';
import { runText, scratch } from '../helpers.js';
import { replaced, writeFiles } from './c-kit.js';

const SLOW = { timeout: 180_000 };
const TARBALL = '/usr/src/linux-source-6.12.tar.xz';
const GPUSVM = process.env.MIRRORLAB_GPUSVM;

const titles = ({ findings }) => findings.map(({ kind, title }) => `${kind}: ${title}`);
const run = (options, text) => withLab(options, (lab) => runText(lab, text));

function huntProgram(options, text) {
  const out = scratch();
  writeFileSync(join(out, 'p.hmm'), text);
  return hunt({ ...options, file: join(out, 'p.hmm'), schedules: 400, seed: 1, out });
}

/** Each line is an operation and its result. */
async function expectResults(options, steps) {
  const report = await run(options, steps.map(([op]) => op).join('\n'));
  expect([titles(report), report.programs[0].results]).toEqual([[], steps.map(([, result = 'ok']) => result)]);
}

const MIRRORS = [
  ['mmap 0 40 rw private'],
  ['write 15 2 1'],
  ['dev0 read 15 3', 'ok 1..2 0'],
  ['dev0 write 15 3 7'],
  ['read 15 3', 'ok 7..9'],
  ['dev0 write 32 4 20'],
  ['munmap 33 1'],
  ['dev0 read 34 2', 'ok 22..23'],
  ['dev0 read 33 1', 'EFAULT'],
  ['mprotect 16 1 r'],
  ['dev0 write 16 1 5', 'EPERM'],
  ['dev0 read 16 1', 'ok 8'],
];
const RACE = 'mmap 0 1 rw private\nwrite 0 1 1\nthread\n dev0 write 0 1 2\nthread\n madvise 0 1 dontneed\njoin';
const NO_RETRY = ['if (mmu_interval_read_retry(', 'if (0 && mmu_interval_read_retry('];

describe('c:odp', SLOW, () => {
  let text;
  beforeAll(() => {
    const path = 'linux-source-6.12/drivers/infiniband/core/umem_odp.c';
    text = execFileSync('tar', ['-xJOf', TARBALL, '--occurrence=1', path], { encoding: 'utf8' });
  }, SLOW.timeout);

  const odp = (...change) => ({
    driver: 'c:odp',
    source: writeFiles(scratch(), { 'umem_odp.c': change.length > 0 ? replaced(text, ...change) : text }),
  });
  const writeBack = (between = '') =>
    `mmap 0 1 rw shared\nread 0 1\ndev0 write 0 1 7\n${between}\nmadvise 0 1 pageout\nread 0 1`;

  test('mirrors through children, an explicit region and one of huge pages', () =>
    expectResults(odp(), [
      ...MIRRORS,
      ['dev0 ioctl register 2 3'],
      ['dev0 write 1 5 30'],
      ['dev0 ioctl deregister 2 1'],
      ['dev0 read 4 2', 'ok 33..34'],
      ['mmap 512 512 rw hugetlb'],
      ['dev0 ioctl register 512 512'],
      ['dev0 write 600 1 40'],
      ['read 600 1', 'ok 40'],
      ['mmap 512 512 rw private'],
      ['dev0 write 600 1 41'],
      ['read 600 1', 'ok 41'],
    ]));

  test('is clean without prefetches', async () => {
    const report = await hunt({ ...odp(), cflags: '-DODP_NO_PREFETCH', schedules: 500, seed: 1, out: scratch() });
    expect(titles(report)).toEqual([]);
  });

  test("loses the device's write after a prefetch for reading", async () => {
    const options = odp();
    expect(titles(await run(options, writeBack()))).toEqual([]);
    expect(titles(await run(options, writeBack('dev0 ioctl prefetch 0 1')))).toEqual([
      expect.stringMatching(/^wrong-value/),
    ]);
  });

  test('warns, or dirties no real page, when a prefetch that does not fault meets munmap', async () => {
    const program =
      'mmap 0 1 rw private\ndev0 write 0 1 7\nthread\n dev0 ioctl prefetch_no_fault 0 1\nthread\n munmap 0 1\njoin';
    expect(titles(await huntProgram(odp(), program))).toEqual([
      expect.stringMatching(/^warning.*dma_list|no page was used/),
    ]);
  });

  test.each([
    ['never dirties a page', 'set_page_dirty(head_page);', ';', /^wrong-value/],
    ['keeps a pid', 'odp_data->tgid = get_pid(root->tgid);', 'odp_data->tgid = get_pid(get_pid(root->tgid));', /^leak/],
    ['puts a pid that it never got', 'get_pid(root->tgid)', 'root->tgid', /^use-after-free/],
  ])('a file that %s is found out', async (_, from, to, expected) => {
    expect(titles(await run(odp(from, to), writeBack()))).toEqual([expect.stringMatching(expected)]);
  });

  test('a file that does not check the sequence is found out', async () => {
    expect(titles(await huntProgram(odp(...NO_RETRY), RACE))).toEqual([expect.stringMatching(/^stale-mapping/)]);
  });
});

if (!GPUSVM) console.warn('c:gpusvm is not tested: MIRRORLAB_GPUSVM names no folder with drm_gpusvm.c and its headers');

describe.skipIf(!GPUSVM)('c:gpusvm', SLOW, () => {
  const gpusvm = { driver: 'c:gpusvm', source: GPUSVM };

  test('mirrors through ranges that are upgraded, partly unmapped, prefetched and dropped', () =>
    expectResults(gpusvm, [
      ...MIRRORS,
      ['dev0 ioctl drop 0 40'],
      ['dev0 ioctl prefetch 34 6'],
      ['dev0 read 35 1', 'ok 23'],
    ]));

  test('is clean in a race, unless the file does not check the sequence', async () => {
    const text = readFileSync(planC({ ...gpusvm, source: [GPUSVM], cflags: [] }).files[1], 'utf8');
    const planted = writeFiles(scratch(), { 'drm_gpusvm.c': replaced(text, ...NO_RETRY) });
    expect(titles(await huntProgram(gpusvm, RACE))).toEqual([]);
    expect(titles(await huntProgram({ ...gpusvm, source: [planted, GPUSVM] }, RACE))).toEqual([
      expect.stringMatching(/^stale-mapping/),
    ]);
  });
});
