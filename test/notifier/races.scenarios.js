import assert from 'node:assert/strict';
import {
  bool,
  Completion,
  containerOf,
  cpuRelax,
  EBUSY,
  EFAULT,
  EINTR,
  HMM_PFN_REQ_FAULT,
  HMM_PFN_VALID,
  hmmRange,
  hmmRangeFault,
  hmmRangeFaultUnlockable,
  hmmRangeFaultUnlockedTimeout,
  int,
  intervalNotifierOps,
  kfree,
  mmapReadLock,
  mmapReadUnlock,
  mmapWriteLock,
  mmapWriteUnlock,
  MmuIntervalNotifier,
  mmuIntervalNotifierInsert,
  mmuIntervalNotifierRemove,
  mmuIntervalNotifierRemoveDeferred,
  mmuIntervalNotifierSynchronize,
  mmuIntervalNotifierUpdate,
  mmuIntervalReadBegin,
  mmuIntervalReadRetry,
  mmuIntervalSetSeq,
  MmuNotifier,
  mmuNotifierRegister,
  mmuNotifierUnregister,
  msleep,
  Mutex,
  notifierOps,
  PAGE_SIZE,
  ref,
  struct,
} from '../../dist/shared/api.js';
import { invalidateRangeEnd, invalidateRangeStart } from '../../dist/shared/notifier/invalidate.js';
import { cpu } from '../../dist/shared/actor/cpu.js';
import { sendFatalSignal } from '../../dist/shared/sched/wait.js';
import { create, op, ops, page, repeatedly, together, under, untilWaiting } from '../kit/scenarios.js';

/** `copy` stands for a device's entry: while `valid`, it must equal what it was copied from. */
const Sub = struct('sub', {
  notifier: MmuIntervalNotifier,
  classic: MmuNotifier,
  lock: Mutex,
  valid: bool,
  copy: int,
  open: int,
  released: bool,
});

const OPS = intervalNotifierOps({
  invalidate(notifier, _range, seq) {
    const sub = containerOf(notifier, Sub);
    under(sub.lock, () => {
      mmuIntervalSetSeq(notifier, seq);
      sub.valid = false;
    });
    return true;
  },
  release(notifier) {
    containerOf(notifier, Sub).released = true;
  },
});

function subscribe(mm, first, pages = 2) {
  const sub = create(Sub);
  assert.equal(mmuIntervalNotifierInsert(sub.notifier, mm, page(first), pages * PAGE_SIZE, OPS), 0);
  return sub;
}

function unsubscribe(sub) {
  mmuIntervalNotifierRemove(sub.notifier);
  kfree(sub);
}

/** Changes what page 0 stands for, inside an invalidation, as the mm does. */
const change = repeatedly((s, _, { mm }) => {
  const invalidation = invalidateRangeStart(mm, 'clear', page(0), page(1));
  s.original++;
  invalidateRangeEnd(invalidation);
});

function copyOriginal(s, sub, faulty) {
  const seq = mmuIntervalReadBegin(sub.notifier);
  const { original } = s;
  under(sub.lock, () => {
    if (faulty || !mmuIntervalReadRetry(sub.notifier, seq)) Object.assign(sub, { copy: original, valid: true });
  });
  under(sub.lock, () => assert.ok(!sub.valid || sub.copy === s.original, 'the copy is stale'));
}

const ENDINGS = {
  remove: unsubscribe,
  deferred(sub, mm) {
    mmuIntervalNotifierRemoveDeferred(sub.notifier);
    mmuIntervalNotifierSynchronize(mm);
    assert.ok(sub.released, 'the barrier returned before the release');
    kfree(sub);
  },
};

const comeAndGo = repeatedly((s, { moved, ending = 'remove', faulty }, { mm }) => {
  const sub = subscribe(mm, moved ? 8 : 0);
  if (moved) mmuIntervalNotifierUpdate(sub.notifier, page(0), PAGE_SIZE);
  copyOriginal(s, sub, faulty);
  ENDINGS[ending](sub, mm);
});

export const subscribers = together({ original: int }, { threads: [comeAndGo, change, comeAndGo, change] });

const count = (step) => (notifier) => {
  const sub = containerOf(notifier, Sub);
  under(sub.lock, () => assert.ok((sub.open += step) >= 0, 'an end came with no start'));
  return 0;
};

const CLASSIC_OPS = notifierOps({ invalidateRangeStart: count(1), invalidateRangeEnd: count(-1) });

const registerBriefly = repeatedly((_, __, { mm }) => {
  const sub = create(Sub);
  assert.equal(mmuNotifierRegister(sub.classic, mm, CLASSIC_OPS), 0);
  cpuRelax();
  mmuNotifierUnregister(sub.classic);
  kfree(sub);
});

export const classic = together({ original: int }, { threads: [registerBriefly, change, change] });

/** Range faults on pages 0 and 1, which userfaultfd has yet to fill. */
function faulting(...threads) {
  const rangeOf = ({ sub: { notifier } }) =>
    hmmRange({
      notifier,
      notifierSeq: mmuIntervalReadBegin(notifier),
      start: page(0),
      end: page(2),
      defaultFlags: HMM_PFN_REQ_FAULT,
    });
  return together(
    { sub: ref(), locked: Completion },
    {
      setup(s, _, process) {
        ops(process, 'mmap 0 2 rw private', 'uffd 0 2');
        s.sub = subscribe(process.mm, 0);
      },
      threads: threads.map((thread) => (s, params, process) => thread(rangeOf(s), process, s, params)),
      finish: (s) => unsubscribe(s.sub),
    },
  );
}

function faultUnlockable(range) {
  const held = { locked: true };
  range.notifierSeq = mmuIntervalReadBegin(range.notifier);
  mmapReadLock(range.mm);
  const result = hmmRangeFaultUnlockable(range, held);
  if (held.locked) mmapReadUnlock(range.mm);
  return [result, held.locked];
}

function assertFilled(range, process) {
  assert.ok(range.hmmPfns.every((pfn) => pfn & HMM_PFN_VALID));
  assert.equal(op(process, 'read 0 2'), 'ok 900000..900001');
}

export const plainFault = faulting((range) => {
  mmapReadLock(range.mm);
  assert.equal(hmmRangeFault(range), -EFAULT);
  mmapReadUnlock(range.mm);
});

export const unlockableFault = faulting((range, process) => {
  for (const locked of [false, false, true]) assert.deepEqual(faultUnlockable(range), [0, locked]);
  assertFilled(range, process);
});

export const unlockedFault = faulting((range, process, _, { timeout }) => {
  assert.equal(hmmRangeFaultUnlockedTimeout(range, timeout), 0);
  assert.equal(mmuIntervalReadRetry(range.notifier, range.notifierSeq), false);
  assertFilled(range, process);
});

export const killedInUserfault = faulting((range) => {
  sendFatalSignal(cpu.id);
  assert.deepEqual(faultUnlockable(range), [-EINTR, false]);
  assert.equal(hmmRangeFaultUnlockedTimeout(range, 0), -EINTR);
});

/** The fault waits for mmap_lock, and is either killed there or kept past its timeout. */
export const keptWaiting = faulting(
  ({ mm }, _, s, { kill }) => {
    mmapWriteLock(mm);
    s.locked.complete();
    const waiter = untilWaiting(1, 'mmap_lock');
    if (kill) sendFatalSignal(waiter);
    else msleep(3);
    mmapWriteUnlock(mm);
  },
  (range, _, s, { kill }) => {
    s.locked.wait();
    assert.equal(hmmRangeFaultUnlockedTimeout(range, kill ? 0 : 2), kill ? -EINTR : -EBUSY);
  },
);
