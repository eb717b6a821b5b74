// One of each object that a driver can embed, for drivers that try them out.
import * as k from 'mirrorlab';

export const PLAIN = k.dmaFenceOps('plain', { release() {} });

export const Things = k.struct('things', {
  count: k.int,
  mutex: k.Mutex,
  spin: k.Spinlock,
  go: k.Completion,
  srcu: k.Srcu,
  fence: k.DmaFence,
  cb: k.DmaFenceCb,
  resv: k.DmaResv,
  other: k.DmaResv,
  work: k.Work,
  later: k.Work,
  delayed: k.DelayedWork,
  queue: k.Workqueue,
  second: k.Workqueue,
  notifier: k.MmuNotifier,
});

export function withThings(body) {
  const things = k.kzalloc(Things, k.GFP_NOFAIL);
  things.fence.init(PLAIN, 1, 1);
  body(things);
  things.fence.put();
  k.kfree(things);
  return 0;
}

export function lockedBy(lock, body) {
  lock.lock();
  body();
  lock.unlock();
}

export function expectSame(actual, expected) {
  if (String(actual) !== String(expected)) throw new Error(`${actual} in place of ${expected}`);
}
