import { expect, test } from 'vitest';
import { FINDING_KINDS } from '../../dist/shared/base/finding.js';
import { STRATEGY_NAMES } from '../../dist/shared/base/strategy-names.js';
import { scenarioLab } from '../kit/scenario-lab.js';

const { free, controlled, expectClean } = scenarioLab(new URL('planted.scenarios.js', import.meta.url));

const STALE_ENTRY = "stale entry in a device's page table";
const CASES = [
  ['stale-mapping', 'wrongFrame', STALE_ENTRY],
  ['stale-mapping', 'writeRight', STALE_ENTRY],
  ['stale-mapping', 'atomicRight', STALE_ENTRY],
  ['stale-mapping', 'unflushed', "stale entry in a device's TLB"],
  ['wrong-value', 'clobbered', 'a page does not hold what was last written to it'],
  ['use-after-free', 'freedObject', 'a freed buffer was used'],
  ['use-after-free', 'freedLock', 'buffer.lock was freed while held'],
  ['use-after-free', 'freedPage', 'a freed page was used'],
  ['leak', 'leakedObject', 'a buffer leaked'],
  ['leak', 'leakedPage', 'a page leaked'],
  ['leak', 'leakedMm', 'an mm reference leaked'],
  ['leak', 'leakedUser', 'an mm user reference leaked'],
  ['deadlock', 'neverCompleted', 'endless wait for state.done'],
  ['deadlock', 'waitsForHolder', 'endless wait for state.done'],
  ['deadlock', 'crossedLocks', 'deadlock on state.a, state.b', { lockdep: false }],
  ['lock-order', 'crossedLocks', 'circular lock order: state.a, state.b'],
  ['lock-order', 'threeLocks', 'circular lock order: state.a, state.b, state.c'],
  ['lock-order', 'oneClass', 'recursive locking of buffer.lock'],
  ['lock-order', 'readTwice', 'recursive locking of state.rwsem'],
  ['lock-order', 'allocation', 'circular lock order: fs_reclaim, mirror.lock, mmu_notifier_invalidate'],
  ['lock-order', 'mmapLockInside', 'circular lock order: mirror.lock, mmap_lock'],
  ['lock-misuse', 'othersLock', 'state.a unlocked but not held'],
  ['lock-misuse', 'wrongMode', 'state.rwsem unlocked in the wrong mode'],
  ['lock-misuse', 'heldForRead', 'state.rwsem is needed but not held'],
  ['lock-misuse', 'heldOnReturn', 'state.a still held on return'],
  ['lock-misuse', 'unbalanced', 'unbalanced seqcount write'],
  ['sleep-in-atomic', 'mutexUnderSpinlock', 'a call that may sleep under the spinlock state.spin'],
  ['sleep-in-atomic', 'sleepInRcu', 'a call that may sleep in an RCU read section'],
  ['livelock', 'spinning', 'an operation never finishes'],
  ['api-misuse', 'uninitialised', 'work used before init'],
  ['crash', 'throwing', "the driver threw TypeError: Cannot set properties of null (setting 'size')"],
  ['warning', 'warning', 'the driver warned: it is faulty'],
].map(([kind, scenario, title, machine = {}]) => ({ kind, scenario, title, machine }));

test('every kind of finding has a case', () => {
  expect([...new Set(CASES.map(({ kind }) => kind))]).toEqual(FINDING_KINDS);
});

test.each(CASES)('$kind: $scenario, by one title in every run', async ({ kind, scenario, title, machine }) => {
  await expectClean(scenario, { faulty: false }, { ...machine, schedules: 8 });
  const findings = [await free(scenario, { faulty: true }, machine)];
  for (const seed of [1, 2, 3])
    findings.push(await controlled(scenario, { faulty: true }, { ...machine, seed, schedules: 1 }));
  expect(findings.map((finding) => [finding?.kind, finding?.title])).toEqual(Array(4).fill([kind, title]));
});

test('a deadlock names who holds and awaits what, and where', async () => {
  const { cycle, actors } = await controlled('crossedLocks', { faulty: true }, { lockdep: false });
  expect(cycle).toEqual([
    'main holds state.a and waits for state.b, held by actor1',
    'actor1 holds state.b and waits for state.a, held by main',
  ]);
  expect(actors).toMatchObject([
    { name: 'main', holds: ['state.a'], waitsFor: 'state.b', site: expect.stringMatching(/scenarios\.js:\d+/) },
    { name: 'actor1', holds: ['state.b'], waitsFor: 'state.a', site: expect.stringMatching(/scenarios\.js:\d+/) },
  ]);
});

test.each(STRATEGY_NAMES)('spinning and backing off raise no alarm under %s', async (strategy) => {
  for (const scenario of ['spinning', 'backingOff'])
    expect(await controlled(scenario, {}, { strategy })).toBeUndefined();
});
