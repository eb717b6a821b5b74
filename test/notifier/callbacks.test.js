import { describe, expect, test } from 'vitest';
import {
  EAGAIN,
  EINVAL,
  mmuIntervalNotifierFind,
  mmuIntervalNotifierRemove,
  mmuIntervalNotifierRemoveDeferred,
  mmuIntervalNotifierSynchronize,
  mmuIntervalNotifierUpdate,
  mmuIntervalReadBegin,
  mmuIntervalReadRetry,
  mmuIntervalSetSeq,
  mmuNotifierUnregister,
  msleep,
  PAGE_SIZE,
} from '../../dist/shared/api.js';
import { invalidateRangeEnd, invalidateRangeStart } from '../../dist/shared/notifier/invalidate.js';
import { op, ops, page } from '../kit/scenarios.js';
import { PROBE_OPS, withProbes } from './probe.js';

const clean = (body) => () => expect(withProbes(body)).toBeUndefined();
const CLEAR_ALL = 'madvise 0 16 dontneed';
const secondPass = ({ finish }) => finish;

describe('interval notifiers', () => {
  test(
    'hear of what overlaps them, lowest first, and of nothing that only touches',
    clean(({ watch, heard }) => {
      watch('high', 6, 8);
      watch('low', 2, 7);
      expect([heard('madvise 0 2 dontneed'), heard('madvise 8 1 dontneed')]).toEqual([[], []]);
      expect(heard('mprotect 7 2 r')).toEqual(['high protection-vma 7-9']);
      expect(heard('munmap 6 1')).toEqual(['low unmap 6-7', 'high unmap 6-7']);
    }),
  );

  test.each([-6, 2 ** 31 - 6])('the sequence goes stale just when it should, across the wrap from %d', (first) =>
    clean(({ process, mm, watch }) => {
      mm.subscriptions.sequence = first;
      const hit = watch('hit', 0, 1).notifier;
      const spared = watch('spared', 1, 2).notifier;
      const taken = [];
      const sparedSeq = mmuIntervalReadBegin(spared);
      for (let i = 0; i < 8; i++) {
        taken.push(mmuIntervalReadBegin(hit));
        expect(mmuIntervalReadRetry(hit, taken.at(-1))).toBe(false);
        ops(process, 'madvise 0 1 dontneed');
        expect(taken.filter((seq) => !mmuIntervalReadRetry(hit, seq))).toEqual([]);
      }
      expect(mmuIntervalReadRetry(spared, sparedSeq)).toBe(false);
      expect(Math.sign(mm.subscriptions.sequence)).toBe(-Math.sign(first));
    })(),
  );

  test(
    'every first pass comes before any second pass',
    clean(({ watch, heard }) => {
      watch('a', 0, 1, secondPass);
      watch('b', 1, 2);
      watch('c', 2, 3, secondPass);
      expect(heard(CLEAR_ALL)).toEqual(['a clear 0-16', 'b clear 0-16', 'c clear 0-16', 'a finish', 'c finish']);
    }),
  );

  test(
    'a refusal ends the first pass and spares the pages, but the finishes still run',
    clean(({ process, watch, heard }) => {
      watch('a', 0, 1, secondPass);
      const refuser = watch('b', 1, 2, (_, { blockable }) => blockable);
      watch('c', 2, 3, secondPass);
      const calls = heard(() => expect(op(process, 'oom-reap')).toBe('EAGAIN'));
      expect(calls).toEqual(['a unmap 0-16 nonblocking', 'b unmap 0-16 nonblocking', 'a finish']);
      expect(op(process, 'read 0 16')).toBe('ok 1..16');
      // This would wait for ever had the invalidation been left open.
      mmuIntervalReadBegin(refuser.notifier);
    }),
  );

  test(
    'exit sends release first, and a notifier outlives the address space',
    clean(({ mm, watch, heard }) => {
      const { notifier } = watch('a', 0, 1, secondPass);
      expect(heard('terminate').slice(0, 2)).toEqual(['a release all', 'a finish']);
      expect(notifier.mm).toBe(mm);
      mmuIntervalNotifierRemove(notifier);
    }),
  );
});

describe('a change from a callback', () => {
  const once = (change) => (probe) => {
    probe.answer = () => {};
    change(probe);
  };

  test(
    'an inserted notifier misses that invalidation and hears the next',
    clean(({ watch, heard }) => {
      watch(
        'old',
        0,
        1,
        once(() => watch('new', 4, 5)),
      );
      expect(heard(CLEAR_ALL)).toEqual(['old clear 0-16']);
      expect(heard(CLEAR_ALL)).toEqual(['old clear 0-16', 'new clear 0-16']);
    }),
  );

  test(
    'an update moves the interval, and does not bring a second callback',
    clean(({ watch, heard }) => {
      const move = once(({ notifier }) => mmuIntervalNotifierUpdate(notifier, page(8), PAGE_SIZE));
      watch('a', 0, 1, move);
      expect(heard(CLEAR_ALL)).toEqual(['a clear 0-16']);
      expect([heard('munmap 0 8'), heard('munmap 8 1')]).toEqual([[], ['a unmap 8-9']]);
    }),
  );

  test(
    'a deferred removal is released after the second passes',
    clean(({ watch, heard }) => {
      watch('a', 0, 1, ({ notifier, finish }) => (mmuIntervalNotifierRemoveDeferred(notifier), finish));
      watch('b', 1, 2);
      expect(heard(CLEAR_ALL)).toEqual(['a clear 0-16', 'b clear 0-16', 'a finish', 'a released']);
      expect(heard(CLEAR_ALL)).toEqual(['b clear 0-16']);
    }),
  );

  test(
    'a lookup sees the changes that are still deferred',
    clean(({ mm, watch, heard }) => {
      const probes = [watch('removed', 1, 2), watch('moved', 2, 3)];
      const nameAt = (first, end, accept) => {
        const found = mmuIntervalNotifierFind(mm, PROBE_OPS, page(first), page(end), accept);
        return probes.find(({ notifier }) => notifier === found)?.name;
      };
      const lookUp = () => [nameAt(1, 3), nameAt(1, 16), nameAt(9, 10), nameAt(1, 16, ({ start }) => start > page(5))];
      let during;
      const changeAll = once(() => {
        mmuIntervalNotifierRemoveDeferred(probes[0].notifier);
        mmuIntervalNotifierUpdate(probes[1].notifier, page(9), PAGE_SIZE);
        probes.push(watch('inserted', 5, 6));
        during = lookUp();
      });
      watch('changer', 0, 1, changeAll);
      heard('madvise 0 1 dontneed');
      expect([during, lookUp()]).toEqual(Array(2).fill([undefined, 'inserted', 'moved', 'moved']));
    }),
  );
});

describe('the deferred list', () => {
  test(
    'waits for the last of several invalidations',
    clean(({ mm, watch, heard }) => {
      const { notifier } = watch('a', 0, 1);
      const [first, second] = [0, 8].map((at) => invalidateRangeStart(mm, 'clear', page(at), page(at + 1)));
      expect(heard(() => mmuIntervalNotifierRemoveDeferred(notifier))).toEqual([]);
      expect(heard(() => invalidateRangeEnd(first))).toEqual([]);
      expect(heard(() => invalidateRangeEnd(second))).toEqual(['a released']);
    }),
  );

  test(
    'is passed by when no invalidation is open',
    clean(({ watch, heard }) => {
      const { notifier } = watch('a', 0, 1);
      expect(heard(() => mmuIntervalNotifierRemoveDeferred(notifier))).toEqual(['a released']);
    }),
  );

  test(
    'growing an interval spoils a sequence taken before, and shrinking it does not',
    clean(({ watch }) => {
      const { notifier } = watch('a', 0, 4);
      const seq = mmuIntervalReadBegin(notifier);
      const staleAt = (pages) => {
        mmuIntervalNotifierUpdate(notifier, page(0), pages * PAGE_SIZE);
        return mmuIntervalReadRetry(notifier, seq);
      };
      expect([staleAt(2), staleAt(3)]).toEqual([false, true]);
    }),
  );
});

describe('classic notifiers', () => {
  test(
    'hear start and end of every change, after the interval notifiers',
    clean(({ watch, watchAll, heard }) => {
      watchAll('c');
      watch('i', 0, 1, secondPass);
      expect(heard('munmap 0 1')).toEqual(['i unmap 0-1', 'i finish', 'c start unmap 0-1', 'c end']);
    }),
  );

  test(
    'after a refusal all still get their start, the newest first, and then their end',
    clean(({ process, watchAll, heard }) => {
      watchAll('a');
      watchAll('b', () => -EAGAIN, false);
      watchAll('c');
      const calls = heard(() => expect(op(process, 'oom-reap')).toBe('EAGAIN'));
      expect(calls).toEqual([
        ...['c', 'b', 'a'].map((name) => `${name} start unmap 0-16 nonblocking`),
        'c end',
        'a end',
      ]);
    }),
  );

  test.each([
    [-EAGAIN, true, 'a notifier with an end callback refused a range'],
    [-EINVAL, false, 'invalidateRangeStart returned the wrong thing'],
  ])('a refusal with %d and an end callback (%s) is a misuse', (error, hasEnd, title) => {
    const finding = withProbes(
      ({ process, watchAll }) => (watchAll('a', () => error, hasEnd), op(process, 'oom-reap')),
    );
    expect(finding).toEqual({ kind: 'api-misuse', title });
  });

  test(
    'get no end once they are unregistered',
    clean(({ mm, watchAll, heard }) => {
      const { classic } = watchAll('a');
      const open = invalidateRangeStart(mm, 'clear', page(0), page(1));
      mmuNotifierUnregister(classic);
      expect(heard(() => invalidateRangeEnd(open))).toEqual([]);
    }),
  );

  test(
    'are released by exit or by unregistering, and hear nothing after that',
    clean(({ watchAll, heard }) => {
      const [early, late] = [watchAll('early'), watchAll('late')];
      expect(heard(() => mmuNotifierUnregister(early.classic))).toEqual(['early released']);
      expect(heard('terminate')).toEqual(['late released']);
      expect(heard(() => mmuNotifierUnregister(late.classic))).toEqual([]);
    }),
  );
});

const RECURSION = ['lock-order', 'recursive locking of mmu_notifier_invalidate'];
const removeTwice = ({ notifier }) => [1, 2].forEach(() => mmuIntervalNotifierRemoveDeferred(notifier));

test.each([
  ['refuses a blockable range', () => false, 'api-misuse', 'a callback refused a blockable invalidation'],
  ['returns a number', () => 0, 'api-misuse', 'an invalidation callback returned the wrong thing'],
  ['sets an even sequence', ({ notifier }) => mmuIntervalSetSeq(notifier, 2), 'api-misuse', 'even sequence'],
  ['removes twice', removeTwice, 'api-misuse', 'changed after its removal'],
  ['removes and waits', ({ notifier }) => mmuIntervalNotifierRemove(notifier), ...RECURSION],
  ['waits at the barrier', (_, { mm }) => mmuIntervalNotifierSynchronize(mm), ...RECURSION],
  ['begins a read', ({ notifier }) => mmuIntervalReadBegin(notifier), ...RECURSION],
])('a callback that %s is reported', (_, answer, kind, title) => {
  const finding = withProbes(({ watch, heard }) => {
    watch('a', 0, 1, answer);
    heard(CLEAR_ALL);
  });
  expect(finding).toEqual({ kind, title: expect.stringContaining(title) });
});

test('a callback may sleep only if the range is blockable', () => {
  const sleepDuring = (line) =>
    withProbes(({ watch, heard }) => {
      watch('a', 0, 1, () => msleep(0));
      heard(line);
    });
  expect(sleepDuring(CLEAR_ALL)).toBeUndefined();
  expect(sleepDuring('oom-reap')).toMatchObject({ kind: 'sleep-in-atomic' });
});

test('one finish object cannot serve twice at once', () => {
  const finding = withProbes(({ watch, heard }) => {
    const { finish } = watch('a', 0, 1, secondPass);
    watch('b', 1, 2, () => finish);
    heard(CLEAR_ALL);
  });
  expect(finding).toEqual({ kind: 'api-misuse', title: 'one finish object was used by two invalidations' });
});
