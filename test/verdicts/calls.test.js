// What single calls may sleep on, assert and return, as Linux 6.12's source has it.
import { expect, test } from 'vitest';
import * as k from '../../dist/shared/api.js';
import { deviceById } from '../../dist/shared/frames/pgmap.js';
import { sendFatalSignal } from '../../dist/shared/sched/wait.js';
import { findingOf, onMachine } from '../kit/local-machine.js';
import { create, op, ops, page } from '../kit/scenarios.js';

const Things = k.struct('things', {
  notifier: k.MmuIntervalNotifier,
  classic: k.MmuNotifier,
  spin: k.Spinlock,
  mutex: k.Mutex,
  seqcount: k.Seqcount,
  queue: k.WaitQueue,
  count: k.int,
});
let onEvent;
const INTERVAL = k.intervalNotifierOps({ invalidate: (_, range) => (onEvent(range), true) });
const CLASSIC = k.notifierOps({});

const withThings = (body) => (process, mm) => {
  onEvent = () => {};
  const things = create(Things);
  ops(process, 'mmap 0 512 rw private');
  body(things, mm, process);
  if (things.notifier.mm) k.mmuIntervalNotifierRemove(things.notifier);
  k.kfree(things);
};
const insert = ({ notifier }, mm, length = k.TASK_SIZE) =>
  k.mmuIntervalNotifierInsert(notifier, mm, 0, length, INTERVAL);

test('only the first insertion on an mm can fail for memory or a signal', () =>
  onMachine(
    withThings((things, mm, process) => {
      op(process, 'fail-alloc 1');
      expect(insert(things, mm)).toBe(-k.ENOMEM);
      sendFatalSignal(0);
      expect([insert(things, mm), k.mmuNotifierRegister(things.classic, mm, CLASSIC)]).toEqual([-k.EINTR, -k.EINTR]);
      op(process, 'unpin');
      expect([insert(things, mm, 0), insert(things, mm)]).toEqual([-k.EOVERFLOW, 0]);
      k.mmuIntervalNotifierRemove(things.notifier);
      op(process, 'fail-alloc 1');
      sendFatalSignal(0);
      expect(insert(things, mm)).toBe(0);
    }),
  ));

test('the first insertion takes mmap_lock for write', () => {
  const underReadLock = withThings((things, mm) => (k.mmapReadLock(mm), insert(things, mm)));
  expect(findingOf(underReadLock, { lockdep: false, controlled: true })).toMatchObject({ kind: 'deadlock' });
});

test.each([
  ['an interval', (things, mm) => insert(things, mm)],
  ['a safe one', ({ notifier }, mm) => k.mmuIntervalNotifierInsertSafe(notifier, mm, 0, k.PAGE_SIZE, INTERVAL)],
  ['a classic notifier', ({ classic }, mm) => k.mmuNotifierRegister(classic, mm, CLASSIC)],
])('%s on an mm with no users is a misuse', (_, register) => {
  const late = withThings((things, mm, process) => (op(process, 'terminate'), register(things, mm)));
  expect(findingOf(late)).toMatchObject({ kind: 'api-misuse', title: expect.stringContaining('no users') });
});

test("exit's ranges end at ULONG_MAX, with the VMAs in place, and the unmapping is under the read lock", () =>
  onMachine(
    withThings((things, mm, process) => {
      const seen = [];
      ops(process, 'write 0 1 1');
      insert(things, mm);
      onEvent = ({ event, start, end }) => {
        const locked = k.mmapReadTrylock(mm);
        seen.push([event, start, end, locked, k.vmaLookup(mm, page(0))?.start]);
        if (event === 'release') seen.push(k.hmmRangeFault(k.hmmRange({ mm, start: page(0), end: page(1) })));
        k.mmapReadUnlock(mm);
      };
      op(process, 'terminate');
      expect(seen).toEqual([['release', 0, 2 ** 64, true, page(0)], 0, ['unmap', 0, 2 ** 64, true, page(0)]]);
    }),
  ));

test('a walk with pteEntry splits a huge mapping, and one of I/O memory finds a hole', () =>
  onMachine(
    withThings((things, mm, process) => {
      ops(process, 'madvise 0 512 hugepage', 'write 0 1 1', 'mmap 512 1 rw io');
      insert(things, mm);
      const seen = [];
      onEvent = ({ event, start, end }) => seen.push(`${event} ${k.pagesIn(start, end)}`);
      k.mmapReadLock(mm);
      k.walkPageRange(mm, page(511), page(513), {
        pteEntry: ({ kind, huge }) => (seen.push(`${kind} ${huge}`), 0),
        pteHole: () => (seen.push('hole'), 0),
      });
      expect(k.walkPageRange(mm, page(1), page(1), {})).toBe(-k.EINVAL);
      k.mmapReadUnlock(mm);
      expect(seen).toEqual(['clear 512', 'present false', 'hole']);
    }),
  ));

test.each([
  ['under the spinlock things.spin', ({ spin }) => (spin.lock(), k.allocDevicePages(deviceById(0), 0))],
  ["in a seqcount's write section", ({ seqcount }) => (seqcount.writeBegin(), k.mightSleep())],
  ['in the condition of a wait', (things) => things.queue.waitEvent(() => (k.mightSleep(), things.count++ > 0))],
])('nothing may sleep %s', (where, body) => {
  expect(findingOf(withThings(body))).toEqual({ kind: 'sleep-in-atomic', title: `a call that may sleep ${where}` });
});

test('a condition that holds at once may sleep', () =>
  onMachine(withThings(({ queue }) => queue.waitEvent(() => (k.mightSleep(), true)))));

test('a spinlock keeps a grace period open', () => {
  const readAfterRetiring = (locked) =>
    withThings(({ spin }) => {
      const retired = create(Things);
      if (locked) spin.lock();
      k.kfreeRcu(retired);
      retired.count++;
      spin.unlock();
    });
  expect([true, false].map((locked) => findingOf(readAfterRetiring(locked))?.kind)).toEqual([
    undefined,
    'use-after-free',
  ]);
});

test('an invalidation that nobody hears still tells lockdep of the locks around it', () => {
  const body = withThings((things, mm, process) => {
    ops(process, 'write 0 1 1');
    k.mmapReadLock(mm);
    things.mutex.lock();
    k.migrateVmaSetup(k.migrateVma({ vma: k.vmaLookup(mm, page(0)), start: page(0), end: page(1), flags: 0 }));
    things.mutex.unlock();
    k.mmapReadUnlock(mm);
    insert(things, mm);
    onEvent = () => (things.mutex.lock(), things.mutex.unlock());
    ops(process, 'munmap 0 1');
  });
  expect(findingOf(body)).toMatchObject({ kind: 'lock-order' });
});
