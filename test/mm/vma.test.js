import fc from 'fast-check';
import { expect, test } from 'vitest';
import { TASK_SIZE, VM_READ, VM_WRITE } from '../../dist/shared/api.js';
import { vmasIn } from '../../dist/shared/mm/vma.js';
import { pagesIn } from '../../dist/shared/base/page.js';
import { okWith } from '../../dist/workers/program/format.js';
import { onMachine } from '../kit/local-machine.js';
import { op, ops, page } from '../kit/scenarios.js';

/** The window lies across the boundary between two page tables. */
const [FIRST, PAGES, LONGEST] = [504, 16, 6];
const RIGHTS = { 0: 'none', [VM_READ]: 'r', [VM_READ | VM_WRITE]: 'rw' };
const span = (start, count) => Array.from({ length: count }, (_, i) => start + i);

const layoutOf = (mm) =>
  vmasIn(mm, 0, TASK_SIZE).map(({ start, end, flags }) => [
    pagesIn(page(0), start),
    pagesIn(start, end),
    RIGHTS[flags & (VM_READ | VM_WRITE)],
  ]);

/** A flat model of private memory: for each mapped page its rights and value. Each function gives the result. */
const MODEL = {
  mmap(pages, range, rights) {
    for (const at of range) pages.set(at, { rights, value: 0 });
    return 'ok';
  },
  munmap(pages, range) {
    for (const at of range) pages.delete(at);
    return 'ok';
  },
  mprotect(pages, range, rights) {
    for (const at of range) {
      if (!pages.has(at)) return 'ENOMEM';
      pages.get(at).rights = rights;
    }
    return 'ok';
  },
  madvise(pages, range) {
    for (const at of range) if (pages.has(at)) pages.get(at).value = 0;
    return range.every((at) => pages.has(at)) ? 'ok' : 'ENOMEM';
  },
  /** The source must lie in one VMA. The target is unmapped before that is found out. */
  mremap(pages, range, to, layout) {
    if (!pages.has(range[0])) return 'EFAULT';
    if (Math.abs(to - range[0]) < range.length) return 'EINVAL';
    MODEL.munmap(pages, span(to, range.length));
    if (!layout.some(([start, count]) => start <= range[0] && range.at(-1) < start + count)) return 'EFAULT';
    range.forEach((at, i) => pages.set(to + i, pages.get(at)));
    return MODEL.munmap(pages, range);
  },
  write(pages, range, value) {
    for (const [i, at] of range.entries()) {
      if (pages.get(at)?.rights !== 'rw') return `SIGSEGV ${at}`;
      pages.get(at).value = value + i;
    }
    return 'ok';
  },
  read(pages, range) {
    const refused = range.find((at) => (pages.get(at)?.rights ?? 'none') === 'none');
    return refused === undefined ? okWith(range.map((at) => pages.get(at).value)) : `SIGSEGV ${refused}`;
  },
};

const somePage = fc.integer({ min: FIRST, max: FIRST + PAGES - 1 });
const rights = fc.constantFrom('rw', 'rw', 'r', 'none');
const call = (name, ...rest) => fc.tuple(fc.constant(name), somePage, fc.integer({ min: 1, max: LONGEST }), ...rest);
const LAYOUT_CALLS = [call('mmap', rights, fc.constant('private')), call('munmap'), call('mprotect', rights)];
const OTHER_CALLS = [
  call('mremap', somePage),
  call('madvise', fc.constant('dontneed')),
  call('write', fc.integer({ min: 1, max: 1e6 })),
  call('read'),
];

function checkAgainstModel(calls, check) {
  const property = fc.property(fc.array(fc.oneof(...calls), { maxLength: 40, size: 'max' }), (program) =>
    onMachine((process, mm) => {
      const pages = new Map();
      for (const words of [['mmap', FIRST, PAGES, 'rw', 'private'], ...program]) {
        const [name, start, count, argument] = words;
        const expected = MODEL[name](pages, span(start, count), argument, layoutOf(mm));
        const result = op(process, words.join(' '));
        const mapped = layoutOf(mm).flatMap(([from, length, allowed]) => span(from, length).map((at) => [at, allowed]));
        const modelled = [...pages].map(([at, { rights: allowed }]) => [at, allowed]).sort(([a], [b]) => a - b);
        expect(`${result} ${mapped}`).toBe(`${expected} ${modelled}`);
        check(process, pages, layoutOf(mm));
      }
    }),
  );
  fc.assert(property, { seed: 1, numRuns: 150 });
}

test('results, rights and values follow a flat model, on the CPU and through a mirror', () =>
  checkAgainstModel([...LAYOUT_CALLS, ...OTHER_CALLS], (process, pages) => {
    // Every other page only, so that some stay untouched.
    const readable = [...pages].filter(([at, { rights: allowed }]) => at % 2 === 0 && allowed !== 'none');
    const values = readable.map(([at]) => op(process, `dev0 read ${at} 1`));
    expect(values).toEqual(readable.map(([, { value }]) => `ok ${value}`));
  }));

test('untouched neighbours with the same rights are always one VMA', () =>
  checkAgainstModel([...LAYOUT_CALLS, call('mremap', somePage)], (_process, _pages, layout) => {
    const unmerged = layout.filter(
      ([start, count, allowed], i) => layout[i + 1]?.[0] === start + count && layout[i + 1][2] === allowed,
    );
    expect(unmerged).toEqual([]);
  }));

test.each([
  ['a change in the middle splits in three', ['mprotect 2 2 r'], '0,2,rw 2,2,r 4,4,rw'],
  ['changing it back merges', ['mprotect 2 2 r', 'mprotect 2 2 rw'], '0,8,rw'],
  ['a filled hole merges both ways', ['munmap 3 1', 'mmap 3 1 rw private'], '0,8,rw'],
  ['shared memory stays apart', ['mmap 8 2 rw shared', 'mmap 10 2 rw shared'], '0,8,rw 8,2,rw 10,2,rw'],
  ['pieces of one file merge', ['mmap 8 2 rw file-shared', 'mmap 10 2 rw file-shared'], '0,8,rw 8,4,rw'],
  ['written pages that were moved stay apart', ['mremap 0 2 8'], '2,6,rw 8,2,rw'],
  ['and merge once they are back', ['mremap 0 2 8', 'mremap 8 2 0'], '0,8,rw'],
])('%s', (_, lines, expected) =>
  onMachine((process, mm) => {
    ops(process, 'mmap 0 8 rw private', 'write 0 8 1', ...lines);
    expect(layoutOf(mm).join(' ')).toBe(expected);
  }),
);
