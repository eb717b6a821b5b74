// Where lockdep must judge as Linux's does, within one run.
import { expect, test } from 'vitest';
import { cpu } from '../../dist/shared/actor/cpu.js';
import { GFP_KERNEL, kfree, kzalloc, Mutex, Rwsem, struct } from '../../dist/shared/api.js';
import {
  enterContext,
  leaveContext,
  mightLock,
  mightReclaim,
  NOTIFIER_MAP,
  RECLAIM_MAP,
} from '../../dist/shared/lockdep/lockdep.js';
import { AnonVma, File } from '../../dist/shared/mm/types.js';
import { findingOf } from '../kit/local-machine.js';

const Locks = struct('locks', { a: Mutex, b: Mutex, rwsem: Rwsem });

function titleOf(body) {
  return findingOf(() => {
    const all = [kzalloc(Locks, GFP_KERNEL), kzalloc(Locks, GFP_KERNEL)];
    body(...all);
    all.forEach((locks) => kfree(locks));
  })?.title;
}

test.each([
  ['anon_vma_rwsem', AnonVma],
  ['i_mmap_rwsem', File],
])('%s comes after fs_reclaim and before the notifier lock, with no reclaim to show it', (name, type) => {
  const { label } = type.layout.members.get('rwsem');
  const nest = (outer, inner) => titleOf(() => (enterContext(outer), mightLock(inner), leaveContext(outer)));
  expect(nest(NOTIFIER_MAP, label)).toBe(`circular lock order: ${name}, mmu_notifier_invalidate`);
  expect(nest(label, RECLAIM_MAP)).toContain('fs_reclaim');
  expect([nest(label, NOTIFIER_MAP), nest(RECLAIM_MAP, label)]).toEqual([undefined, undefined]);
});

test('a recursion under another lock is told as the recursion', () => {
  expect(titleOf(({ a, b }) => (a.lock(), b.lock(), a.lock()))).toBe('recursive locking of locks.a');
  expect(titleOf(({ a, b }) => (a.lock(), b.trylock(), a.lock()))).toBe('recursive locking of locks.a');
});

test('there are eight subclasses, and a downgrade keeps its own', () => {
  const nested = (one, two) => {
    one.rwsem.downWriteNested(7);
    one.rwsem.downgradeWrite();
    two.rwsem.downRead();
    two.rwsem.upRead();
    one.rwsem.upRead();
  };
  expect(titleOf(nested)).toBeUndefined();
});

test('an allocation in reclaim waits for no invalidation', () => {
  const allocate = (inReclaim) =>
    titleOf(() => {
      enterContext(NOTIFIER_MAP);
      cpu.inReclaim = inReclaim;
      mightReclaim();
      cpu.inReclaim = false;
      leaveContext(NOTIFIER_MAP);
    });
  expect([allocate(true), allocate(false)]).toEqual([
    undefined,
    'circular lock order: fs_reclaim, mmu_notifier_invalidate',
  ]);
});
