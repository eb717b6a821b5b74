// Public functions that no built-in driver calls.
import { expect, test } from 'vitest';
import * as k from '../../dist/shared/api.js';
import { sendFatalSignal } from '../../dist/shared/sched/wait.js';
import { findingOf, onMachine } from '../kit/local-machine.js';
import { ops, page } from '../kit/scenarios.js';

/** Gives `use` the frame at a page of the program, pinned meanwhile. */
function withFrame(mm, number, use) {
  const frames = [];
  k.mmapReadLock(mm);
  k.pinUserPages(mm, page(number), page(number + 1), frames);
  k.mmapReadUnlock(mm);
  use(frames[0]);
  k.unpinUserPage(frames[0]);
}

test('folioTrylock takes a free lock, through any page of the folio, and refuses a held one', () =>
  onMachine(() => {
    const head = k.allocPages(k.HPAGE_ORDER);
    expect([k.folioTrylock(head + 7), k.folioTrylock(head)]).toEqual([true, false]);
    k.folioUnlock(head);
    k.putPage(head);
  }));

test('pageFolio gives the head of a huge folio, and a single page itself', () =>
  onMachine(() => {
    const [head, single] = [k.allocPages(k.HPAGE_ORDER), k.allocPages(0)];
    expect([head + 511, head, single].map(k.pageFolio)).toEqual([head, head, single]);
    [head, single].forEach((frame) => k.putPage(frame));
  }));

test("folioTestAnon tells private memory from a file's", () =>
  onMachine((process, mm) => {
    ops(process, 'mmap 0 1 rw private', 'mmap 1 1 rw file-shared');
    withFrame(mm, 0, (frame) => expect(k.folioTestAnon(frame)).toBe(true));
    withFrame(mm, 1, (frame) => expect(k.folioTestAnon(frame)).toBe(false));
  }));

test('the trylocks of mmap_lock admit readers together and a writer alone', () =>
  onMachine((_, mm) => {
    expect([k.mmapReadTrylock(mm), k.mmapWriteTrylock(mm), k.mmapReadTrylock(mm)]).toEqual([true, false, true]);
    k.mmapReadUnlock(mm);
    k.mmapReadUnlock(mm);
    expect([k.mmapWriteTrylock(mm), k.mmapReadTrylock(mm), k.mmapWriteTrylock(mm)]).toEqual([true, false, false]);
    k.mmapWriteUnlock(mm);
  }));

test.each([
  ['mmapReadLockKillable', 'mmapReadUnlock'],
  ['mmapWriteLockKillable', 'mmapWriteUnlock'],
])('%s takes the lock, and a fatal signal ends its wait', (lock, unlock) =>
  onMachine(
    (_, mm) => {
      expect(k[lock](mm)).toBe(0);
      k[unlock](mm);
      k.mmapWriteLock(mm);
      sendFatalSignal(0);
      expect(k[lock](mm)).toBe(-k.EINTR);
      k.mmapWriteUnlock(mm);
    },
    { lockdep: false },
  ),
);

test.each([
  ['mmapAssertLocked', 'Read', undefined],
  ['mmapAssertLocked', 'Write', undefined],
  ['mmapAssertLocked', '', 'lock-misuse'],
  ['mmapAssertWriteLocked', 'Write', undefined],
  ['mmapAssertWriteLocked', 'Read', 'lock-misuse'],
])('%s with the lock held for "%s" gives %s', (assertion, mode, kind) => {
  const finding = findingOf((_, mm) => {
    k[`mmap${mode}Lock`]?.(mm);
    k[assertion](mm);
    k[`mmap${mode}Unlock`]?.(mm);
  });
  expect(finding?.kind).toBe(kind);
});
