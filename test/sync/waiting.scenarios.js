import assert from 'node:assert/strict';
import {
  array,
  atomicAddReturn,
  bool,
  cmpxchg,
  Completion,
  containerOf,
  EINTR,
  int,
  jiffies,
  kfree,
  kfreeRcu,
  Kref,
  Mutex,
  rcuReadLock,
  rcuReadUnlock,
  ref,
  Seqcount,
  Spinlock,
  struct,
  synchronizeRcu,
  WaitQueue,
  usleep,
  Work,
  workFunction,
  xchg,
} from '../../dist/shared/api.js';
import { sendFatalSignal } from '../../dist/shared/sched/wait.js';
import { create, repeatedly, together, under, untilWaiting } from '../kit/scenarios.js';

const writePair = repeatedly((s) =>
  under(s.lock, () => {
    s.sequence.writeBegin();
    s.a++;
    s.b++;
    s.sequence.writeEnd();
  }),
);

const readPair = repeatedly((s, { faulty }) => {
  let sequence, gap;
  do {
    sequence = s.sequence.readBegin();
    gap = s.a - s.b;
  } while (!faulty && s.sequence.readRetry(sequence));
  assert.equal(gap, 0, 'a torn read');
});

export const seqcount = together(
  { lock: Spinlock, sequence: Seqcount, a: int, b: int },
  { threads: [writePair, readPair, writePair, readPair] },
);

const takeTurn = (mine) =>
  repeatedly((s, { faulty }) => {
    s.queue.waitEvent(() => s.turn % 3 === mine);
    if (faulty) s.queue.wakeUpAll();
    s.turn++;
    if (!faulty) s.queue.wakeUpAll();
  });

export const waitQueue = together(
  { queue: WaitQueue, turn: int },
  { threads: [0, 1, 2].map(takeTurn), finish: (s, { rounds }) => assert.equal(s.turn, 3 * rounds) },
);

export const killedSleepers = together(
  { queue: WaitQueue, done: Completion },
  {
    threads: [
      () => [1, 2].forEach((index) => sendFatalSignal(untilWaiting(index, 'state.'))),
      (s) =>
        assert.equal(
          s.queue.waitEventKillable(() => false),
          -EINTR,
        ),
      (s) => assert.equal(s.done.waitKillable(), -EINTR),
    ],
  },
);

const AN_HOUR = 3_600_000;

export const timeouts = together(
  { queue: WaitQueue, ready: bool, done: Completion, never: Completion },
  {
    threads: [
      (s) => {
        const start = jiffies();
        assert.deepEqual([s.queue.waitEventTimeout(() => false, 2), s.never.waitTimeout(2)], [false, false]);
        assert.ok(jiffies() - start >= 4, 'a timeout came early');
        s.ready = true;
        s.queue.wakeUpAll();
        s.done.complete();
      },
      (s) =>
        assert.deepEqual([s.queue.waitEventTimeout(() => s.ready, AN_HOUR), s.done.waitTimeout(AN_HOUR)], [true, true]),
    ],
  },
);

const produce = repeatedly((s) => {
  atomicAddReturn(s, 'stock', 1);
  s.done.complete();
});

const consume = repeatedly((s) => {
  s.done.wait();
  assert.ok(atomicAddReturn(s, 'stock', -1) >= 0, 'one completion let two waiters through');
});

export const completion = together(
  { done: Completion, stock: int },
  { threads: [produce, consume, produce, consume], finish: (s) => assert.equal(s.done.waitTimeout(0), false) },
);

const waitTwice = (s) => [s.done.wait(), s.done.wait()];

export const completeAll = together(
  { done: Completion },
  {
    threads: [(s) => s.done.completeAll(), waitTwice, waitTwice],
    finish(s) {
      s.done.complete();
      assert.equal(s.done.waitTimeout(0), true);
      s.done.reinit();
      assert.equal(s.done.waitTimeout(0), false);
    },
  },
);

const Item = struct('item', { kref: Kref, done: Completion, value: int });

function newItem() {
  const item = create(Item);
  item.kref.init();
  item.value = 7;
  return item;
}

export const freedByWaiter = together(
  { item: ref() },
  {
    setup: (s) => (s.item = newItem()),
    threads: [
      (s) => s.item.done.complete(),
      (s) => {
        s.item.done.wait();
        kfree(s.item);
      },
    ],
  },
);

const RETIRE = {
  kfree,
  kfreeRcu,
  synchronizeRcu(item) {
    synchronizeRcu();
    kfree(item);
  },
};

/** Readers use the published item while updaters replace it. */
function published(use, retire) {
  const update = repeatedly((s, params) => retire(xchg(s, 'item', newItem()), params));
  return together(
    { item: ref() },
    {
      setup: (s) => (s.item = newItem()),
      threads: [repeatedly(use), update, repeatedly(use), update],
      finish: (s) => kfree(s.item),
    },
  );
}

export const rcu = published(
  (s) => {
    rcuReadLock();
    const { item } = s;
    rcuReadLock();
    rcuReadUnlock();
    assert.equal(item.value, 7);
    rcuReadUnlock();
  },
  (item, { retire }) => RETIRE[retire](item),
);

function put(item) {
  if (item.kref.put()) kfreeRcu(item);
}

export const kref = published((s, { faulty }) => {
  rcuReadLock();
  const { item } = s;
  if (faulty) item.kref.get();
  const got = faulty || item.kref.getUnlessZero();
  rcuReadUnlock();
  if (!got) return;
  assert.equal(item.value, 7);
  put(item);
}, put);

const countAtomically = repeatedly((s) => {
  atomicAddReturn(s, 'added', 1);
  for (let old = 0, seen; (seen = cmpxchg(s.counts, 0, old, old + 1)) !== old;) old = seen;
  under(s.locks.get(1), () => s.counts.set(1, s.counts.get(1) + 1));
  const item = create(Item);
  assert.equal(item.value++, 0, 'an object was handed out twice, or not zeroed');
  kfree(xchg(s, 'item', item));
});

export const atomics = together(
  { added: int, counts: array(int, 2), locks: array(Mutex, 2), item: ref() },
  {
    threads: [countAtomically, countAtomically, countAtomically],
    finish(s, { rounds }) {
      assert.deepEqual([s.added, s.counts.get(0), s.counts.get(1)], Array(3).fill(3 * rounds));
      kfree(s.item);
    },
  },
);

const Job = struct('job', { work: Work, inside: int, asked: int, served: int, runs: int, go: Completion, lock: Mutex });

/** Threads that share one job, whose work runs `run`. The job is freed at the end, so the work must be over by then. */
function withJob(name, run, threads, finish) {
  const work = workFunction(name, (item) => run(containerOf(item, Job)));
  return together(
    { job: ref() },
    {
      setup: (s) => (s.job = create(Job)).work.init(work),
      threads: threads.map((thread) => (s, params) => thread(s.job, params)),
      finish(s, params) {
        finish?.(s.job, params);
        kfree(s.job);
      },
    },
  );
}

function serve(job) {
  assert.equal(atomicAddReturn(job, 'inside', 1), 1, 'one item ran on two kworkers');
  job.served = job.asked;
  job.runs++;
  atomicAddReturn(job, 'inside', -1);
}

const askAndFlush = repeatedly((job) => {
  const ticket = atomicAddReturn(job, 'asked', 1);
  job.work.queue();
  job.work.flush();
  assert.ok(job.served >= ticket, 'flush returned before the work had run');
});

export const flush = withJob('serve', serve, [askAndFlush, askAndFlush]);

const queueAndCancel = (cancel) =>
  repeatedly((job) => atomicAddReturn(job, 'asked', Number(job.work.queue()) - Number(job.work[cancel]())));

export const cancel = withJob('count', serve, ['cancel', 'cancelSync'].map(queueAndCancel), (job) => {
  job.work.flush();
  assert.equal(job.runs, job.asked, 'the runs are not the queueings less the cancellings');
});

export const pendingOnce = withJob(
  'held',
  (job) => {
    job.go.complete();
    under(job.lock, () => job.runs++);
  },
  [
    (job) => {
      under(job.lock, () => {
        job.work.queue();
        job.go.wait();
        assert.deepEqual([job.work.queue(), job.work.queue()], [true, false]);
      });
      job.work.flush();
      assert.equal(job.runs, 2);
    },
  ],
);

export const selfQueueing = withJob(
  'again',
  (job) => {
    job.go.completeAll();
    job.work.queue();
  },
  [
    (job) => {
      job.work.queue();
      job.go.wait();
      job.work.cancelSync();
      assert.equal(job.work.cancel(), false);
    },
  ],
);

const FREE_ITSELF = workFunction('free', (work) => kfree(containerOf(work, Job)));

export const selfFreeing = together(
  {},
  {
    threads: [
      repeatedly(() => {
        const { work } = create(Job);
        work.init(FREE_ITSELF);
        work.queue();
      }),
    ],
  },
);

function lockThenLinger(job) {
  under(job.lock, () => job.runs++);
  while (job.runs < 2) usleep(20);
}

export const waitUnderLock = withJob('locking', lockThenLinger, [
  (job, { wait, idle }) => {
    job.work.queue();
    while (job.runs === 0) usleep(20);
    const finish = () => (job.runs++, job.work.flush());
    if (idle) finish();
    under(job.lock, () => job.work[wait]());
    finish();
  },
]);
