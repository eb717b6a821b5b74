// A pin for reading must get the page that a later write will use.
import { expect, test } from 'vitest';
import * as k from '../../dist/shared/api.js';
import { forkMm } from '../../dist/shared/syscalls/fork.js';
import { onMachine } from '../kit/local-machine.js';
import { op, ops, page } from '../kit/scenarios.js';

function pinnedPage(mm, flags) {
  const pages = [];
  k.mmapReadLock(mm);
  expect(k.pinUserPages(mm, page(0), page(1), pages, flags)).toBe(1);
  k.mmapReadUnlock(mm);
  k.unpinUserPage(pages[0], false);
  return pages[0];
}

test.each([
  ['small', 0, ['mmap 0 1 rw private']],
  ['transparent huge', 0, ['mmap 0 512 rw private', 'madvise 0 512 hugepage']],
  ['hugetlb', 9, ['mmap 0 512 rw hugetlb']],
])('a read pin unshares a %s page', (_, order, setup) =>
  onMachine((process, mm) => {
    ops(process, ...setup, 'write 0 1 7');
    const original = pinnedPage(mm, 0);
    const child = forkMm(mm);
    const own = pinnedPage(mm, 0);
    expect([own === original, k.folioOrder(own), op(process, 'read 0 1')]).toEqual([false, order, 'ok 7']);
    expect(pinnedPage(mm, k.FOLL_WRITE)).toBe(own);
    k.mmput(child);
  }),
);

test.each([
  ['r private', true],
  ['rw private', true],
  ['rw file-private', true],
  ['rw file-shared', false],
])('only a long-term pin copies what %s memory shares: %s', (mapping, copies) =>
  onMachine((process, mm) => {
    ops(process, `mmap 0 1 ${mapping}`);
    const shared = pinnedPage(mm, 0);
    expect(k.folioTestAnon(shared)).toBe(false);
    const longTerm = pinnedPage(mm, k.FOLL_LONGTERM);
    expect([longTerm !== shared, k.folioTestAnon(longTerm)]).toEqual([copies, copies]);
  }),
);
