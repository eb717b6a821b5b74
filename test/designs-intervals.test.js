// What is particular to the designs that keep notifiers of their own. Spans are in pages, as "first-end".
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { Lab } from '../dist/runner/lab/lab.js';
import { DEFAULT_SETTINGS } from '../dist/shared/base/settings.js';

function design(driver) {
  let lab;
  beforeAll(() => {
    lab = new Lab({ driver, scenarios: new URL('designs-intervals.scenarios.js', import.meta.url).href });
  });
  afterAll(() => lab.close());

  /** Runs "operation => result" lines in virtual time; a line with no result must succeed. Returns the results. */
  return async (text, driverOptions = {}) => {
    const lines = text.split(/[\n;]/).flatMap((line) => (line.trim() ? [line.split('=>').map((s) => s.trim())] : []));
    const settings = { ...DEFAULT_SETTINGS, controlled: true, driverOptions };
    const params = lines.map(([line]) => line);
    const { finding, result } = await lab.run('scenario', { scenario: 'script', params, settings, seed: 1 });
    expect(finding?.rule).toBeUndefined();
    lines.forEach(([line, expected], i) => {
      if (expected !== undefined) expect(result[i], `${line} (step ${i})`).toBe(expected);
      else if (line !== 'clock') expect(result[i], line).toMatch(/^ok/);
    });
    return result;
  };
}

describe('per-vma', () => {
  const check = design('per-vma');

  test('subscribes to a whole VMA at its first fault, and to no other', () =>
    check(`mmap 0 8 rw private; mmap 10 4 rw private; notifiers =>
      dev0 read 3 1; notifiers => 0-8
      dev0 read 7 1; dev0 read 9 1 => EFAULT; notifiers => 0-8`));

  test('trims either end, splits, and removes', () =>
    check(`mmap 0 12 rw private; dev0 write 0 12 100
      munmap 0 2; notifiers => 2-12
      munmap 11 5; notifiers => 2-11
      munmap 5 2; notifiers => 2-5 7-11; entries => 7
      madvise 8 1 dontneed; notifiers => 2-5 7-11; dev0 read 7 3 => ok 107 0 109
      munmap 2 3; notifiers => 7-11
      mremap 7 4 20; notifiers => ; entries => 0`));

  test('keeps an interval whole when there is no memory to split it', () =>
    check(`mmap 0 6 rw private; dev0 write 0 6 100
      fail-alloc 1; munmap 2 2; notifiers => 0-6
      write 5 1 7; madvise 4 1 dontneed; dev0 read 4 2 => ok 0 7`));

  test('gives a VMA that has grown an interval for each new part', () =>
    check(`mmap 4 4 rw private; dev0 read 4 1
      mmap 0 4 rw private; mmap 8 4 rw private; dev0 read 0 12; notifiers => 0-4 4-8 8-12`));

  test('maps the present pages of the window, and faults in only those that missed', () =>
    check(`mmap 0 16 rw private; write 1 2 100; write 9 1 100
      dev0 write 5 1 7; entries => 3; dev0 snapshot 0 7 => ok none w*2 none*2 w none`));
});

describe('implicit-odp', () => {
  const check = design('implicit-odp');

  test('has a child for each aligned chunk in use, and drops it with its last page', () =>
    check(`mmap 0 2000 rw private; dev0 write 510 4 100; notifiers => 0-512 512-1024
      madvise 510 1 dontneed; notifiers => 0-512 512-1024
      madvise 511 2 dontneed; notifiers => 512-1024
      dev0 read 511 3 => ok 0*2 103; notifiers => 0-512 512-1024
      munmap 0 2000; notifiers =>`));

  test('keeps no child for a fault that failed', () =>
    check(`mmap 0 1 r private; dev0 read 600 1 => EFAULT; dev0 write 0 1 5 => EPERM; notifiers =>`));

  test('tells apart chunks that share a bucket, whichever goes first', () =>
    check(`mmap 0 140000 rw private; dev0 write 0 1 1; dev0 write 65536 1 2; dev0 write 131072 1 3
      madvise 65536 1 dontneed; dev0 read 1 1; dev0 read 131073 1; notifiers => 0-512 131072-131584
      madvise 131072 2 dontneed; dev0 read 2 1; notifiers => 0-512
      dev0 close; notifiers =>`));
});

describe('gpusvm', () => {
  const check = design('gpusvm');

  test('takes the largest chunk that fits, past the access only if its pages are present', () =>
    check(`mmap 0 23 rw shared; dev0 read 17 1; ranges => 17-18
      write 0 23 100; dev0 read 3 1; dev0 read 19 1; dev0 read 20 1; ranges => 0-16 17-18 19-20 20-21
      notifiers => 0-512`));

  test('invalidates a range in full, and leaves its neighbour', () =>
    check(`mmap 0 8 rw shared; dev0 write 0 8 100; ranges => 0-4 4-8
      madvise 1 1 dontneed; entries => 4; ranges => 0-4 4-8`));

  test('collects unmapped ranges, brings back what is left of one, and drops a notifier with its last', () =>
    check(`mmap 508 8 rw private; dev0 write 508 8 100; notifiers => 0-512 512-1024
      munmap 508 1; ranges => 512-516; notifiers => 512-1024
      dev0 snapshot 509 7 => ok w*3 dev-w*4; read 509 3 => ok 101..103
      munmap 512 4; notifiers =>`));

  test('replaces a range that mprotect has cut', () =>
    check(`mmap 0 4 rw shared; dev0 write 0 4 100; mprotect 2 2 none
      dev0 read 1 1 => ok 101; ranges => 1-2; dev0 read 2 1 => EFAULT`));

  test('migrates all of a range or none, and a CPU fault brings back that allocation alone', () =>
    check(`mmap 0 12 rw private; write 0 12 100; pin 9 1; dev0 read 0 12; unpin
      dev0 snapshot 0 12 => ok dev-w*8 w*4
      read 5 1 => ok 105; dev0 snapshot 0 8 => ok dev-w*4 w*4`));

  test('writes to its own pages that mprotect left read-only', () =>
    check(`mmap 0 4 rw private; dev0 write 0 4 100; mprotect 0 4 r; mprotect 0 4 rw
      dev0 write 1 1 7; read 0 3 => ok 100 7 102`));

  test('refuses atomics on memory that cannot move', () => check(`mmap 0 1 rw shared; dev0 add 0 1 1 => EACCES`));

  test.each([0, 1])('keeps the CPU from the page of an atomic for a timeslice of %i ms', async (timeslice) => {
    const results = await check(`mmap 0 1 rw private; dev0 add 0 1 3; clock; read 0 1 => ok 3; clock`, {
      timeslice: String(timeslice),
    });
    expect(results[4] - results[2]).toBeCloseTo(timeslice, 0);
  });
});
