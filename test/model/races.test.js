import { describe, expect, test } from 'vitest';
import { openLab, opsOf } from './kit.js';

const { checkWords, explore } = openLab();

const ONE_PAGE = 'mmap 0 1 rw private; write 0 1 1';
const threads = (...blocks) => `${blocks.map((block) => `thread; ${block};`).join('')} join`;
const resultsAt = (outcomes, index) => [...new Set(outcomes.map((outcome) => outcome.split(' | ').at(index)))].sort();

describe('two CPUs and two devices lose no increment', () => {
  const counting = (rounds) =>
    threads(...['', '', 'dev0 ', 'dev1 '].map((who) => `${who}add 0 1 1 => ok;`.repeat(rounds)));

  test('running freely', async () => {
    const paths = await checkWords(`${ONE_PAGE}; ${counting(300)}; read 0 1 => ok 1201`);
    expect(paths.deviceAtomic).toBe(600);
  });

  test('under schedules', async () => {
    expect(await explore(`${ONE_PAGE}; ${counting(2)}; read 0 1`, 150)).toEqual([`${'ok | '.repeat(8)}ok 9`]);
  });
});

test('exit under a running device ends its access, and never shows it a wrong value', async () => {
  const outcomes = await explore(`mmap 0 2 rw private; write 0 2 1; ${threads('dev0 read 0 2', 'terminate')}`, 100);
  expect(outcomes).toEqual(['EFAULT | ok', 'ok 1..2 | ok']);
});

test('the OOM reaper gives way to a driver that is busy', async () => {
  const outcomes = await explore(`${ONE_PAGE}; ${threads('dev0 read 0 1', 'oom-reap')}`, 150);
  expect(resultsAt(outcomes, 0)).toEqual(['EFAULT', 'ok 1']);
  expect(resultsAt(outcomes, 1)).toEqual(['EAGAIN', 'ok']);
});

test('a fault that races with the OOM reaper does not read zeros in place of data', async () => {
  const outcomes = await explore(`${ONE_PAGE}; madvise 0 1 pageout; ${threads('read 0 1', 'oom-reap')}`, 150);
  expect(resultsAt(outcomes, 0)).toEqual(['EINTR', 'SIGBUS 0', 'ok 1']);
});

test('a page in the middle of copy-on-write is not missing to userfaultfd', async () => {
  const setup = 'mmap 0 1 rw private; read 0 1; uffd 0 1';
  const outcomes = await explore(`${setup}; ${threads('dev0 write 0 1 5', 'write 0 1 6')}`, 400);
  expect(outcomes).toEqual(['ok | ok']);
});

test.each(['reclaim 1', 'compact 1'])('a page pinned during %s stays mapped through a fork', async (rival) => {
  const params = {
    setup: opsOf(ONE_PAGE),
    rival: opsOf(rival),
    next: opsOf('fork; exit'),
    finale: opsOf('write 0 1 7'),
  };
  await explore({ scenario: 'pinAgainst', params }, 150);
});

test('two threads that fault the same pages in agree on them', async () => {
  for (const setup of [
    'mmap 0 1 rw private',
    'mmap 0 1 rw file-private',
    `${ONE_PAGE}; add 0 1 4294967295; reclaim 1`,
  ]) {
    expect(await explore(`${setup}; ${threads('add 0 1 1', 'add 0 1 1')}; read 0 1`, 60)).toEqual(['ok | ok | ok 2']);
  }
});

// A fault drops its locks to wait, and reclaim takes no mmap_lock, so each must keep its page by other means.
test.each([
  ['a swap-in and a discard', `${ONE_PAGE}; reclaim 1`, 'read 0 1', 'madvise 0 1 dontneed', ['ok 0', 'ok 1']],
  [
    'a revocation and a discard',
    `${ONE_PAGE}; dev0 exclusive 0 1`,
    'read 0 1',
    'madvise 0 1 dontneed',
    ['ok 0', 'ok 1'],
  ],
  ['compaction and a move', `${ONE_PAGE}; mremap 0 1 8`, 'compact 1', 'mremap 8 1 0; read 0 1', ['ok']],
  ['compaction and a fork', ONE_PAGE, 'compact 1', 'fork; read 0 1; exit', ['ok']],
])('%s may race', async (_, setup, first, second, results) => {
  expect(resultsAt(await explore(`${setup}; ${threads(first, second)}`, 100), 0)).toEqual(results);
});
