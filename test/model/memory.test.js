import { describe, expect, test } from 'vitest';
import { withLab } from '../../dist/runner/lab/lab.js';
import { EAGAIN, EINVAL } from '../../dist/shared/base/errno.js';
import { runText } from '../helpers.js';
import { openLab, opsOf } from './kit.js';

const { checkPages, checkWords, explore, scenario } = openLab();

const SMALL = 'mmap 0 4 rw private; write 0 4 1';
const THP = 'mmap 0 512 rw private; madvise 0 512 hugepage; write 0 512 1';

describe('dirty bits', () => {
  test.each(['', 'mprotect 0 1 r', 'dev0 close', 'compact 1', 'mmap 0 1 r file-shared'])(
    "the device write that Linux's test driver loses survives (%s)",
    async (between) => {
      const paths = await checkPages(`
        mmap 0 1 rw file-shared; dev0 read 0 1; dev0 write 0 1 7; ${between}
        reclaim 1; read 0 1 => ok 7`);
      expect(paths).toMatchObject({ deviceDirty: 1, swapOut: 1 });
    },
  );

  test('a file page that was read back from swap is written out again', () =>
    checkPages('mmap 0 1 rw file-shared; write 0 1 7; reclaim 1; read 0 1; reclaim 1; read 0 1 => ok 7'));

  test('a dirty page stays dirty when compaction moves it', () =>
    checkPages('mmap 0 1 rw file-shared; write 0 1 7; compact 1; reclaim 1; read 0 1 => ok 7'));

  test('a clean file page is dropped without I/O', async () => {
    const paths = await checkPages('mmap 0 1 rw file-shared; dev0 read 0 1; madvise 0 1 pageout; read 0 1 => ok 0');
    expect(paths).toMatchObject({ fileEvicted: 1, swapOut: 0 });
  });

  test('a CPU write to a clean page that is already mapped survives', () =>
    checkPages('mmap 0 1 rw file-shared; read 0 1; write 0 1 7; madvise 0 1 pageout; read 0 1 => ok 7'));
});

describe('running out', () => {
  test('of system memory swaps', async () => {
    const paths = await checkPages('mmap 0 200 rw private; write 0 200 1 => ok; read 0 200 => ok 1..200', {
      memory: 32,
    });
    expect(paths.swapOut).toBeGreaterThanOrEqual(168);
  });

  test.each(['private', 'shared'])('of system memory and swap gives ENOMEM and keeps %s data', (kind) =>
    checkPages(
      `mmap 0 40 rw ${kind}; write 0 40 1 => ok
       mmap 100 20 rw private; write 100 20 101 => ENOMEM; dev0 write 119 1 5 => ENOMEM
       munmap 100 20; read 0 40 => ok 1..40`,
      { memory: 32, swap: 16 },
    ),
  );

  test('of swap leaves pages in memory', () =>
    checkPages(`${SMALL}; madvise 0 4 pageout => ok; dev0 snapshot 0 4 => ok none*2 w*2; read 0 4 => ok 1..4`, {
      swap: 2,
    }));

  test('of device memory leaves pages where they are', () =>
    checkPages(`${SMALL}; dev0 migrate 0 4 => ok; dev0 snapshot 0 4 => ok dev-w*3 w; read 0 4 => ok 1..4`, {
      deviceMemory: 3,
    }));

  test('of device memory moves what fits of a huge page', () =>
    checkPages(`${THP}; dev0 migrate-huge 0 512; dev0 snapshot 0 512 => ok dev-w*100 w*412; read 0 512 => ok 1..512`, {
      deviceMemory: 100,
    }));

  test('of system memory keeps device pages on the device', () =>
    checkPages(
      `${SMALL}; dev0 migrate 0 4; mmap 100 32 rw private; write 100 32 101 => ok
       read 0 1 => ENOMEM; dev0 migrate-back 0 4 => ENOMEM; dev0 evict; dev0 snapshot 0 4 => ok dev-w*4
       munmap 100 32; read 0 4 => ok 1..4`,
      { memory: 32, swap: 0 },
    ));

  test('of room for a huge page falls back to small ones', () =>
    checkPages('mmap 0 512 rw private; madvise 0 512 hugepage; write 0 2 1; dev0 snapshot 0 3 => ok w*2 none', {
      memory: 64,
    }));
});

describe('pinning', () => {
  test('keeps a page from reclaim, compaction and migration until it is unpinned', async () => {
    const paths = await checkPages(`
      ${SMALL}; pin 0 2 => ok; compact 8; reclaim 8; dev0 snapshot 0 4 => ok w*2 none*2
      read 2 2; dev0 migrate 0 4; dev0 snapshot 0 4 => ok w*2 dev-w*2
      unpin; dev0 migrate 0 4; dev0 snapshot 0 4 => ok dev-w*4; read 0 4 => ok 1..4`);
    expect(paths).toMatchObject({ compaction: 2, migrateRefused: 2 });
  });

  test('needs writable memory', () => checkPages('mmap 0 1 r private; pin 0 1 => EFAULT; pin 1 1 => EFAULT'));

  test('makes fork copy the page and leave the parent its own', () =>
    checkPages(`${SMALL}; pin 0 2; fork; read 0 4 => ok 1..4; write 0 1 9; exit
      dev0 snapshot 0 4 => ok w*2 r*2; read 0 4 => ok 1..4`));

  test('makes fork split a huge mapping, and copy its pages', () =>
    checkPages(`${THP}; pin 7 1; fork; read 0 512 => ok 1..512; exit; dev0 snapshot 0 512 => ok w*512`));

  test.each([
    [64, 'ok 1..4'],
    [0, 'ENOMEM'],
  ])('makes fork reclaim for its copy (%i pages of swap)', (swap, result) =>
    checkPages(
      `mmap 0 32 rw private; write 0 32 1; pin 0 4; fork; read 0 4 => ${result}; exit; read 0 32 => ok 1..32`,
      { memory: 32, swap },
    ),
  );
});

test.each(['private', 'shared', 'file-private'])('compaction moves %s pages from under a device', async (kind) => {
  const paths = await checkPages(`
    mmap 0 4 rw ${kind}; dev0 write 0 4 1; fork; compact 4; read 0 4 => ok 1..4; exit
    dev0 read 0 4 => ok 1..4; read 0 4 => ok 1..4`);
  expect(paths).toMatchObject({ compaction: 4, deviceFault: 2 });
});

test('the OOM reaper takes private memory and leaves shared', () =>
  checkPages(`
    ${SMALL}; mmap 4 2 rw shared; write 4 2 5; dev0 read 0 6 => ok 1..6; oom-reap => ok
    read 0 1 => SIGBUS 0; dev0 read 0 1 => EFAULT; dev0 read 4 2 => ok 5..6`));

test('exit frees device pages and exclusive ones under open devices', async () => {
  const paths = await checkPages(`
    ${SMALL}; dev0 migrate 0 2; dev1 exclusive 2 2; terminate
    dev0 read 0 1 => EFAULT; dev1 write 2 1 5 => EFAULT; read 0 1 => ESRCH`);
  expect(paths.notifierRelease).toBe(1);
});

describe('mmap_lock is dropped only for a fault that allows it', () => {
  test.each(['private', 'shared'])('to retry after reading %s memory from swap', async (kind) => {
    const run = (read) =>
      checkPages(`mmap 0 2 rw ${kind}; write 0 2 1; madvise 0 2 pageout; dev0 ${read} 0 2 => ok 1..2`, {
        ioLatency: 1,
      });
    expect((await run('read')).lockDrop).toBe(0);
    expect((await run('read-unlockable')).lockDrop).toBe(2);
  });

  test('having completed the first write to a file page', async () => {
    const run = (write) => checkPages(`mmap 0 2 rw file-shared; dev0 ${write} 0 2 1 => ok; read 0 2 => ok 1..2`);
    expect(await run('write')).toMatchObject({ lockDrop: 0, faultCompleted: 0 });
    expect(await run('write-unlockable')).toMatchObject({ lockDrop: 2, faultCompleted: 2, fileFault: 2 });
  });
});

describe('collapse', () => {
  test('gathers present, swapped, device, exclusive, zero and empty pages', () =>
    checkPages(`
      mmap 0 512 rw private; write 0 5 1; dev0 read 0 6; madvise 1 1 pageout; dev0 migrate 2 1; dev1 exclusive 3 1
      madvise 0 512 collapse => ok; dev0 snapshot 0 512 => ok huge-w*512; dev0 read 0 512 => ok 1..5 0*507`));

  test('of a file loses no write that races with it, or with reclaim', async () => {
    const outcomes = await explore(
      `mmap 0 512 rw file-shared; write 0 2 1; thread; madvise 0 512 collapse; thread; dev0 write 1 2 7; reclaim 4; join
      read 0 3`,
      40,
    );
    expect(outcomes.filter((outcome) => !outcome.endsWith('ok 1 7..8'))).toEqual([]);
    expect(outcomes.length).toBeGreaterThan(1);
  });

  test('refuses a pinned page, and pages that userfaultfd has yet to fill', () =>
    checkWords(`
      mmap 0 512 rw private; write 0 1 1; pin 0 1; madvise 0 512 collapse => EAGAIN
      unpin; uffd 0 512; madvise 0 512 collapse => EBUSY; read 0 2 => ok 1 900001`));
});

describe('a lazily freed page', () => {
  const FREED = `${SMALL}; madvise 0 4 free => ok`;

  test('is dropped by reclaim unless the CPU or a device has written it again', () =>
    checkWords(`${FREED}; write 1 1 7; dev0 write 2 1 8; dev0 read 3 1 => ok 4; reclaim 8; read 0 4 => ok 0 7 8 0`));

  test("keeps a write that was made in a device's memory", () =>
    checkWords(`${FREED}; dev0 migrate 0 2; dev0 write 1 1 8; dev0 evict; reclaim 8; read 0 2 => ok 0 8`));

  test('shows a driver that drops the dirty bit', () =>
    withLab({ driver: 'bug:dirty-bit-dropped' }, async (lab) => {
      const { findings } = await runText(lab, `${FREED}; dev0 write 0 1 7; reclaim 8`.replaceAll(';', '\n'));
      expect(findings).toMatchObject([{ kind: 'wrong-value' }]);
    }));

  test('is kept while it is pinned', () =>
    checkWords(`${SMALL}; pin 0 1; madvise 0 4 free; reclaim 8; read 0 2 => ok 1 0`));

  test('never loses a store that races with reclaim', async () => {
    const outcomes = await explore(`${FREED}; thread; reclaim 8; thread; write 0 1 7; join; read 0 1`, 100);
    expect(outcomes).toEqual([expect.stringMatching(/ok 7$/)]);
  });
});

describe('migration', () => {
  test('skips the one page whose allocation fails', () =>
    checkPages(
      `${SMALL}; fail-alloc 2; dev0 migrate 0 4; dev0 snapshot 0 4 => ok dev-w w dev-w*2; read 0 4 => ok 1..4`,
    ));

  test('fails a CPU fault whose allocation fails, and serves the next', () =>
    checkPages(`${SMALL}; dev0 migrate 0 4; fail-alloc 1; read 0 4 => ENOMEM; read 0 4 => ok 1..4`));

  test('splits a huge page in the middle of a CPU fault, for every process that maps it', async () => {
    const paths = await checkPages(`
      ${THP}; dev0 migrate-huge 0 512; fork; fail-alloc 1; read 300 1 => ok 301; exit
      dev0 snapshot 0 512 => ok r*512; read 0 512 => ok 1..512`);
    expect(paths).toMatchObject({ migrateSplit: 1, migrateToRam: 1 });
  });

  test('by frame cannot split, so a huge page stays until there is room', () =>
    checkPages(`
      ${THP}; dev0 migrate-huge 0 512; fail-alloc 1; dev0 evict; dev0 snapshot 0 1 => ok dev-huge-w
      dev0 evict; dev0 snapshot 0 1 => ok huge-w; read 0 512 => ok 1..512`));
});

describe('folioSplitUnmapped', () => {
  test('leaves the pieces locked and unmapped', async () =>
    expect(await scenario('splitCollected', { setup: opsOf(THP) })).toEqual({
      cpages: 1,
      error: 0,
      again: -EINVAL,
      states: ['order 0, refs 1, mapped 0, locked true'],
      last: 512,
    }));

  test('refuses a folio with an extra reference', async () =>
    expect(await scenario('splitCollected', { setup: opsOf(THP), extraReference: true })).toMatchObject({
      error: -EAGAIN,
      states: ['order 9, refs 1, mapped 0, locked true'],
    }));
});

test('an I/O mapping is an error to the range fault and refuses the rest', () =>
  checkWords(`
    mmap 0 2 rw io => ok; read 0 2 => ok 0*2; dev0 snapshot 0 2 => ok error*2; dev0 read 0 1 => EFAULT
    dev0 migrate 0 2 => EINVAL; dev0 exclusive 0 1 => EBUSY; pin 0 1 => EFAULT; uffd 0 2 => EINVAL
    madvise 0 2 dontneed => EINVAL; madvise 0 2 pageout => EINVAL`));

test.each([
  ['munmap 1 2', SMALL, ['unmap 1..3']],
  ['mprotect 1 2 r', SMALL, ['protection-vma 1..3']],
  ['madvise 1 2 dontneed', SMALL, ['clear 1..3']],
  ['madvise 1 2 pageout', SMALL, ['clear 1..2', 'clear 2..3']],
  ['mremap 1 2 8', SMALL, ['unmap 1..3', 'unmap 1..3']],
  ['fork; exit', SMALL, ['protection-page 0..4']],
  ['write 1 1 5', 'mmap 0 4 rw private; read 0 4', ['clear 1..2']],
  ['dev0 migrate 1 2', SMALL, ['migrate 1..3']],
  ['dev0 migrate 1 2', 'mmap 0 4 rw private', ['migrate 1..3', 'migrate 1..3']],
  ['dev0 exclusive 1 1; read 1 1', SMALL, ['exclusive 1..2', 'exclusive 1..2']],
  ['oom-reap', SMALL, ['unmap 0..4 non-blockable']],
  ['madvise 0 512 collapse', 'mmap 0 512 rw private; write 0 1 1', ['clear 0..512']],
  ['munmap 1 1', 'mmap 0 512 rw private; write 0 1 1', ['clear 0..512', 'unmap 1..2']],
  ['madvise 0 512 pageout', THP, ['clear 0..512']],
  ['madvise 0 1 pageout', 'mmap 0 1 rw shared; pin 0 1', ['clear 0..1']],
  ['madvise 0 1 pageout', `${SMALL}; pin 0 1`, []],
  ['madvise 8 1 pageout', `${SMALL}; mremap-dontunmap 0 2 8`, ['clear 0..1', 'clear 8..9']],
  ['madvise 8 1 pageout', `${SMALL}; mremap-dontunmap 0 4 8`, ['clear 8..9']],
  ['munmap 1 1', THP, ['clear 0..512', 'unmap 1..2']],
  ['fail-alloc 1; dev0 migrate-huge 0 512', THP, ['migrate 0..512', 'clear 0..512']],
])('a classic notifier hears of %s (%#)', async (ops, setup, starts) =>
  expect(await scenario('listen', { setup: opsOf(setup), ops: opsOf(ops) })).toEqual(
    starts.flatMap((start) => [start, 'end']),
  ),
);
