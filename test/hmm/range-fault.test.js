import { describe, expect, test } from 'vitest';
import {
  EBUSY,
  EFAULT,
  ENOMEM,
  EPERM,
  HMM_PFN_ERROR,
  HMM_PFN_REQ_FAULT,
  HMM_PFN_REQ_WRITE,
  HMM_PFN_VALID,
  HMM_PFN_WRITE,
  hmmPfnToMapOrder,
  hmmPfnToPage,
  hmmRange,
  hmmRangeFault,
  hmmRangeFaultUnlockable,
  hmmRangeFaultUnlockedTimeout,
  isZeroPage,
  mmapReadLock,
  mmapReadUnlock,
  mmuIntervalReadBegin,
  pageDevice,
} from '../../dist/shared/api.js';
import { findingOf, onMachine } from '../kit/local-machine.js';
import { mirrorOn, ops, page } from '../kit/scenarios.js';

const READ = HMM_PFN_REQ_FAULT;
const WRITE = HMM_PFN_REQ_FAULT | HMM_PFN_REQ_WRITE;

function stateOf(pfn) {
  if (!(pfn & HMM_PFN_VALID)) return pfn & HMM_PFN_ERROR ? 'error' : 'none';
  if (pageDevice(hmmPfnToPage(pfn))) return 'device';
  return isZeroPage(hmmPfnToPage(pfn)) ? 'zero' : pfn & HMM_PFN_WRITE ? 'w' : 'r';
}

function rangeOver(process, first, end, request) {
  const { notifier } = mirrorOn(process);
  return hmmRange({ notifier, start: page(first), end: page(end), ...request });
}

function locked(range, fault) {
  mmapReadLock(range.mm);
  const result = fault(range, { locked: true });
  mmapReadUnlock(range.mm);
  return result;
}

/** A fault that replaces a page invalidates its own range, so even a lone caller must retry. */
const retrying = (fault) => (range) => {
  for (;;) {
    range.notifierSeq = mmuIntervalReadBegin(range.notifier);
    const result = locked(range, fault);
    if (result !== -EBUSY) return result;
  }
};

/** Page 0 is untouched, 1 was read, 2 written, 3 swapped out, 4 is read-only, 5 a hole, 6 barred, and 7 I/O memory. */
const LAYOUT = [
  ...['mmap 0 7 rw private', 'read 1 1', 'write 2 3 1', 'madvise 3 1 pageout'],
  ...['mprotect 4 1 r', 'munmap 5 1', 'mprotect 6 1 none', 'mmap 7 1 rw io'],
];

describe.each([
  ['hmmRangeFault', retrying(hmmRangeFault)],
  ['hmmRangeFaultUnlockable', retrying(hmmRangeFaultUnlockable)],
  ['hmmRangeFaultUnlockedTimeout', (range) => hmmRangeFaultUnlockedTimeout(range, 0)],
])('%s', (_, fault) => {
  const answer = (range) => fault(range) || range.hmmPfns.map(stateOf).join(' ');

  test.each([
    ['only looks when asked for nothing', 0, 8, {}, 'none zero w none r error error error'],
    ['faults for reading', 0, 3, { defaultFlags: READ }, 'zero zero w'],
    ['faults for writing', 0, 3, { defaultFlags: WRITE }, 'w w w'],
    ['refuses a write to read-only memory', 4, 5, { defaultFlags: WRITE }, -EPERM],
    ['refuses a hole', 4, 6, { defaultFlags: READ }, -EFAULT],
    ['refuses memory with no access', 6, 7, { defaultFlags: READ }, -EFAULT],
    ['refuses I/O memory', 7, 8, { defaultFlags: READ }, -EFAULT],
    ['heeds a request for one page', 0, 3, { hmmPfns: [0, WRITE, 0], pfnFlagsMask: WRITE }, 'none w w'],
    ['passes a hole that is not requested', 4, 6, { hmmPfns: [READ, 0], pfnFlagsMask: READ }, 'r error'],
    ['masks requests', 0, 2, { hmmPfns: [0, WRITE], pfnFlagsMask: 0 }, 'none zero'],
    ['takes a write request alone as none', 0, 2, { defaultFlags: HMM_PFN_REQ_WRITE }, 'none zero'],
    [
      'adds requests to the default',
      ...[0, 2, { hmmPfns: [0, HMM_PFN_REQ_WRITE], defaultFlags: READ, pfnFlagsMask: HMM_PFN_REQ_WRITE }, 'zero w'],
    ],
  ])('%s', (_, first, end, request, expected) =>
    onMachine((process) => {
      ops(process, ...LAYOUT);
      expect(answer(rangeOver(process, first, end, structuredClone(request)))).toBe(expected);
    }),
  );

  test("reports the owner's device pages, and brings back anyone else's", () =>
    onMachine((process) => {
      ops(process, 'mmap 0 1 rw private', 'write 0 1 1', 'dev0 migrate 0 1');
      const asOwner = (dev, defaultFlags) =>
        answer(rangeOver(process, 0, 1, { defaultFlags, devPrivateOwner: mirrorOn(process, dev).device }));
      expect([asOwner(0, WRITE), asOwner(1, 0), asOwner(1, WRITE)]).toEqual(['device', 'none', 'w']);
    }));

  test('gives the order of a huge mapping, for any part of it', () =>
    onMachine((process) => {
      ops(process, 'mmap 0 512 rw hugetlb', 'write 0 1 1');
      const range = rangeOver(process, 100, 102, { defaultFlags: READ });
      expect([answer(range), ...range.hmmPfns.map(hmmPfnToMapOrder)]).toEqual(['w w', 9, 9]);
      expect(range.hmmPfns[1] - range.hmmPfns[0]).toBe(1);
    }));

  test('gives ENOMEM when memory and swap are full', () =>
    onMachine(
      (process) => {
        ops(process, 'mmap 0 64 rw private');
        expect(answer(rangeOver(process, 0, 64, { defaultFlags: WRITE }))).toBe(-ENOMEM);
      },
      { memory: 32, swap: 0 },
    ));
});

test.each([hmmRangeFault, hmmRangeFaultUnlockable])(
  'a stale sequence is EBUSY, unless there is no notifier (%#)',
  (fault) =>
    onMachine((process, mm) => {
      ops(process, 'mmap 0 1 rw private');
      const range = rangeOver(process, 0, 1);
      range.notifierSeq = mmuIntervalReadBegin(range.notifier);
      ops(process, 'madvise 0 1 dontneed');
      expect(locked(range, fault)).toBe(-EBUSY);
      expect(locked(hmmRange({ mm, start: page(0), end: page(1) }), fault)).toBe(0);
    }),
);

test('a range fault needs mmap_lock, a live address space and whole pages', () => {
  expect(findingOf((process) => hmmRangeFault(rangeOver(process, 0, 1)))).toEqual({
    kind: 'lock-misuse',
    title: 'mmap_lock is needed but not held',
  });
  const afterExit = findingOf((process) => {
    const range = rangeOver(process, 0, 1);
    ops(process, 'terminate');
    locked(range, hmmRangeFault);
  });
  expect(afterExit).toEqual({ kind: 'use-after-free', title: 'an address space was used after its last mmput' });
  onMachine((_, mm) => expect(() => hmmRange({ mm, start: page(0), end: page(0) + 1 })).toThrow('whole pages'));
  onMachine((_, mm) =>
    expect(() => hmmRange({ mm, start: 2 ** 47 - 8192, end: 2 ** 47 + 8192 })).toThrow('beyond TASK_SIZE'),
  );
});
