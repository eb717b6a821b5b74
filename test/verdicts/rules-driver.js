// Each ioctl comes close to one rule of fences, reservations, DMA, work or SRCU. With `mistake=yes` it breaks it.
import * as k from 'mirrorlab';
import { expectSame, lockedBy, PLAIN, Things, withThings } from './things.js';

const allocate = () => k.kfree(k.kzalloc(Things, k.GFP_NOFAIL));
const thingsOf = (member) => k.containerOf(member, Things);
const { DMA_RESV_USAGE_WRITE: WRITE, DMA_RESV_USAGE_READ: READ, DMA_BIDIRECTIONAL: BOTH } = k;

const COUNT = k.workFunction('count', (work) => void k.atomicAddReturn(thingsOf(work), 'count', 1));
const SLOW = k.workFunction('slow', (work) => thingsOf(work).go.wait());
const FLUSH = k.workFunction('flush', (work) => thingsOf(work).work.flush());
const RELEASE = k.workFunction('release', (work) => (k.msleep(20), thingsOf(work).go.completeAll()));
const NAP = k.workFunction('nap', (work) => thingsOf(work).go.wait());
const CHAIN = k.workFunction('chain', (work) => {
  const things = thingsOf(work);
  k.msleep(5);
  things.work.queue(things.queue);
  things.go.complete();
});
const SIGNAL = k.workFunction('signal', (work) => void thingsOf(work).fence.signal());
const PREEMPT = k.dmaFenceOps('preempt', {
  enableSignaling: (fence) => (thingsOf(fence).work.queue(), true),
  release() {},
});
const HEARD = k.dmaFenceFunc('heard', (fence) => void thingsOf(fence).count++);
const SLEEPS = k.dmaFenceFunc('sleeps', () => k.msleep(1));

const Shared = k.struct('shared', { notifier: k.MmuNotifier });
const COUNTED = k.notifierOps({
  allocNotifier: () => k.kzalloc(Shared, k.GFP_NOFAIL).notifier,
  freeNotifier: (notifier) => k.kfree(k.containerOf(notifier, Shared)),
});

function signalling(body) {
  const cookie = k.dmaFenceBeginSignalling();
  body();
  k.dmaFenceEndSignalling(cookie);
}

function withoutReclaim(body) {
  const flags = k.memallocNoreclaimSave();
  body();
  k.memallocNoreclaimRestore(flags);
}

/** Runs `body` on a page of its own. */
function withPage(body) {
  const page = k.allocPages(0, k.GFP_NOFAIL);
  body(page);
  k.putPage(page);
}

/** Runs `body` while `work` is held up on a queue with these flags. */
function withSlowWork(t, flags, body) {
  t.queue.init(flags);
  t.work.init(SLOW);
  t.work.queue(t.queue);
  t.delayed.init(RELEASE);
  t.delayed.queue(0);
  body();
  t.delayed.flush();
  t.queue.destroy();
}

const RULES = {
  'signal-reclaims': (t, wrong) => signalling(() => (wrong ? allocate() : withoutReclaim(allocate))),
  'signal-reserves': (t, wrong) => signalling(() => (wrong ? t.resv.lock() : t.resv.trylock(), t.resv.unlock())),
  'signal-locks'(t, wrong) {
    signalling(() => lockedBy(t.mutex, () => t.fence.signal()));
    lockedBy(wrong ? t.mutex : t.resv, () => t.fence.wait());
  },
  'signal-waits': (t, wrong) =>
    signalling(() => (wrong ? lockedBy(t.mutex, () => t.fence.waitTimeout(false, 0)) : t.fence.waitTimeout(false, 0))),
  'fence-callback'(t, wrong) {
    expectSame([t.fence.addCallback(t.cb, wrong ? SLEEPS : HEARD), t.count, t.fence.signal(), t.count], [0, 0, 0, 1]);
    expectSame(
      [t.fence.removeCallback(t.cb), t.fence.addCallback(t.cb, HEARD), t.fence.signal(), t.count],
      [false, -k.ENOENT, -k.EINVAL, 1],
    );
  },
  'fence-release'(t, wrong) {
    t.fence.addCallback(t.cb, HEARD);
    if (!wrong) expectSame(t.fence.removeCallback(t.cb), true);
  },
  'fence-error'(t, wrong) {
    expectSame([t.fence.getStatus(), t.fence.waitTimeout(false, 1)], [0, 0]);
    if (wrong) t.fence.signal();
    t.fence.setError(-k.EIO);
    t.fence.signal();
    expectSame([t.fence.getStatus(), t.fence.wait(), t.fence.waitTimeout(true, 0)], [-k.EIO, 0, 1]);
  },
  'fence-preempts'(t, wrong) {
    t.fence.put();
    t.fence.init(wrong ? PLAIN : PREEMPT, 1, 1);
    t.work.init(SIGNAL);
    expectSame(t.fence.isSignaled(), false);
    t.fence.wait();
    t.work.flush();
  },
  'resv-room'(t, wrong) {
    lockedBy(t.resv, () => t.resv.reserveFences(1));
    lockedBy(t.resv, () => (wrong || t.resv.reserveFences(1), t.resv.addFence(t.fence, READ)));
    expectSame(
      [t.resv.testSignaled(WRITE), t.resv.testSignaled(READ), t.resv.waitTimeout(READ, false, 1)],
      [true, false, 0],
    );
    t.resv.fini();
  },
  'resv-fini'(t, wrong) {
    lockedBy(t.resv, () => (t.resv.reserveFences(1), t.resv.addFence(t.fence, READ)));
    if (!wrong) t.resv.fini();
  },
  'resv-context'(t, wrong) {
    const ctx = wrong ? null : k.wwAcquireInit();
    t.resv.lock(ctx);
    t.other.lock(ctx);
    expectSame(t.resv.lock(ctx), -k.EALREADY);
    t.resv.unlock();
    t.other.unlock();
    ctx.fini();
  },
  'resv-mmap'(t, wrong, { mm }) {
    if (wrong) t.resv.lock();
    k.mmapReadLock(mm);
    lockedBy(t.other, allocate);
    k.mmapReadUnlock(mm);
  },
  'resv-back-off'(t, wrong) {
    const ctx = k.wwAcquireInit();
    t.resv.lock(ctx);
    const backsOff = t.other.lock(ctx) === -k.EDEADLK;
    if (!backsOff || !wrong) t.resv.unlock();
    if (backsOff) t.other.lockSlow(ctx);
    t.other.unlock();
    ctx.fini();
  },
  'dma-freed'(t, wrong, { device }) {
    const page = k.allocPages(0, k.GFP_NOFAIL);
    const address = k.dmaMapPage(device, page, 1, BOTH);
    if (!wrong) k.dmaUnmapPage(device, address, 1, BOTH);
    k.putPage(page);
  },
  'dma-arguments': (t, wrong, { device }) =>
    withPage((page) => k.dmaUnmapPage(device, k.dmaMapPage(device, page, 1, BOTH), 1, wrong ? k.DMA_TO_DEVICE : BOTH)),
  'dma-fails': (t, wrong, { device }) =>
    withPage((page) => {
      const address = k.dmaMapPage(device, page, 1, BOTH);
      if (wrong || !k.dmaMappingError(address)) k.dmaUnmapPage(device, address, 1, BOTH);
    }),
  'copy-waits'(t, wrong, { device }) {
    let fence;
    withPage((page) => {
      fence = k.clearPagesAsync(device, page, 1);
      if (!wrong) fence.wait();
    });
    fence.put();
  },
  'copy-order': (t, wrong, { device }) =>
    withPage((from) =>
      withPage((to) => {
        const [first, second] = [k.clearPagesAsync(device, from, 1), k.copyPagesAsync(device, to, from, 1)];
        second.wait();
        expectSame([first.isSignaled(), second.context, second.seqno], [true, first.context, first.seqno + 1]);
        second.put();
        if (!wrong) first.put();
      }),
    ),
  'delay-freed'(t, wrong) {
    t.delayed.init(COUNT);
    expectSame([t.delayed.queue(60_000), t.delayed.queue(1), t.delayed.mod(50_000)], [true, false, true]);
    t.delayed.flush();
    expectSame([t.count, t.delayed.mod(60_000)], [1, false]);
    if (!wrong) expectSame([t.delayed.cancelSync(), t.delayed.cancel()], [true, false]);
  },
  'delay-destroyed'(t, wrong) {
    t.queue.init(k.WQ_ORDERED);
    t.delayed.init(COUNT);
    t.delayed.queue(60_000, t.queue);
    if (!wrong) t.delayed.work.cancel();
    t.queue.destroy();
  },
  'queue-leaks'(t, wrong) {
    t.queue.init();
    t.work.init(COUNT);
    t.work.queue(t.queue);
    if (wrong) t.queue.flush();
    else t.queue.destroy();
    expectSame(t.count, 1);
  },
  'reclaim-flushes': (t, wrong) =>
    withSlowWork(t, wrong ? 0 : k.WQ_MEM_RECLAIM, () => withoutReclaim(() => t.work.flush())),
  'reclaim-cancels': (t, wrong) =>
    withSlowWork(t, 0, () => withoutReclaim(() => (wrong ? t.queue.flush() : t.work.cancelSync()))),
  'rescuer-flushes': (t, wrong) =>
    withSlowWork(t, 0, () => {
      t.second.init(wrong ? k.WQ_MEM_RECLAIM : 0);
      t.later.init(FLUSH);
      t.later.queue(t.second);
      t.second.destroy();
    }),
  'queue-draining'(t, wrong) {
    t.queue.init();
    t.work.init(COUNT);
    t.later.init(CHAIN);
    t.later.queue(wrong ? null : t.queue);
    t.delayed.init(NAP);
    t.delayed.queue(0, t.queue);
    t.queue.destroy();
    t.later.flush();
    expectSame(t.count, 1);
  },
  'srcu-inside'(t, wrong) {
    const index = t.srcu.readLock();
    t.srcu.readUnlock(t.srcu.readLock());
    allocate();
    if (wrong) t.srcu.synchronize();
    t.srcu.readUnlock(index);
    t.srcu.synchronize();
  },
  'srcu-lock'(t, wrong) {
    const index = t.srcu.readLock();
    lockedBy(t.mutex, () => {});
    t.srcu.readUnlock(index);
    lockedBy(t.mutex, () => (wrong ? t.srcu.synchronize() : t.srcu.readUnlock(t.srcu.readLock())));
  },
  'noreclaim-ends'(t, wrong) {
    const flags = k.memallocNoreclaimSave();
    withoutReclaim(() => {});
    signalling(allocate);
    if (!wrong) k.memallocNoreclaimRestore(flags);
  },
  'notifier-shared'(t, wrong, { mm }) {
    const [first, second] = [k.mmuNotifierGet(COUNTED, mm), k.mmuNotifierGet(COUNTED, mm)];
    expectSame(first === second, true);
    k.mmuNotifierPut(first);
    if (!wrong) lockedBy(t.spin, () => k.mmuNotifierPut(second));
    k.mmuNotifierSynchronize();
  },
  warns: (t, wrong) => expectSame(k.warnOn(wrong, 'count is 12'), false),
};

const ioctlOf = (rule) => (mirror) => withThings((things) => rule(things, k.driverOption('mistake') === 'yes', mirror));

export default k.deriveDriver(k.dmirror, {
  name: 'rules',
  options: { mistake: ['no', 'yes'] },
  ioctls: Object.fromEntries(Object.entries(RULES).map(([name, rule]) => [name, ioctlOf(rule)])),
});
