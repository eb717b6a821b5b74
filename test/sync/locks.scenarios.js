import assert from 'node:assert/strict';
import { atomicAddReturn, Completion, cpuRelax, EINTR, int, Mutex, Rwsem, Spinlock } from '../../dist/shared/api.js';
import { sendFatalSignal } from '../../dist/shared/sched/wait.js';
import { repeatedly, together, untilWaiting } from '../kit/scenarios.js';

const LOCKS = { spinlock: Spinlock, mutex: Mutex, rwsem: Rwsem };

function spinOn(attempt) {
  while (!attempt()) cpuRelax();
}

/** How to take each, and how to give it back. */
const WAYS = {
  'no lock': [() => {}, () => {}],
  spinlock: [(s) => s.spinlock.lock(), (s) => s.spinlock.unlock()],
  'spinlock trylock': [(s) => spinOn(() => s.spinlock.trylock()), (s) => s.spinlock.unlock()],
  mutex: [(s) => s.mutex.lock(), (s) => s.mutex.unlock()],
  'mutex trylock': [(s) => spinOn(() => s.mutex.trylock()), (s) => s.mutex.unlock()],
  'mutex killable': [(s) => s.mutex.lockKillable(), (s) => s.mutex.unlock()],
  'rwsem write': [(s) => s.rwsem.downWrite(), (s) => s.rwsem.upWrite()],
  'rwsem write trylock': [(s) => spinOn(() => s.rwsem.downWriteTrylock()), (s) => s.rwsem.upWrite()],
  'rwsem write killable': [(s) => s.rwsem.downWriteKillable(), (s) => s.rwsem.upWrite()],
  'rwsem read': [(s) => s.rwsem.downRead(), (s) => s.rwsem.upRead()],
  'rwsem read killable': [(s) => s.rwsem.downReadKillable(), (s) => s.rwsem.upRead()],
};

const increment = repeatedly((s, { way }) => {
  const [take, give] = WAYS[way];
  take(s);
  s.count++;
  give(s);
});

export const counting = together(
  { ...LOCKS, count: int },
  {
    threads: [increment, increment, increment],
    finish: (s, { rounds }) => assert.equal(s.count, 3 * rounds, 'an increment was lost'),
  },
);

const read = (tryFirst) =>
  repeatedly((s) => {
    if (!(tryFirst && s.rwsem.downReadTrylock())) s.rwsem.downRead();
    assert.equal(s.a, s.b, 'a reader saw half a write');
    s.rwsem.upRead();
  });

const writeAndDowngrade = repeatedly((s) => {
  s.rwsem.downWrite();
  const mine = ++s.a;
  s.b++;
  s.rwsem.downgradeWrite();
  assert.equal(s.a, mine, 'a writer got in at the downgrade');
  s.rwsem.upRead();
});

export const readersAndWriters = together(
  { rwsem: Rwsem, a: int, b: int },
  {
    threads: [read(false), writeAndDowngrade, read(true), writeAndDowngrade, read(false)],
    finish: (s, { rounds }) => assert.deepEqual([s.a, s.b], [2 * rounds, 2 * rounds]),
  },
);

/** Thread `index` joins the queue right behind the one before it. */
const queueUp = (index, body) => (s) => {
  if (index > 1) untilWaiting(index - 1, 'rwsem');
  body(s);
};

const writeAs = (place) => (s) => {
  s.rwsem.downWrite();
  assert.equal(atomicAddReturn(s, 'admitted', 1), place);
  s.rwsem.upWrite();
};

/** Stays until the other reader is in too, so the two must be admitted together. */
const readBeside = (mine, theirs) => (s) => {
  assert.equal(s.rwsem.downReadTrylock(), false, 'a trylock passed a waiting writer');
  s.rwsem.downRead();
  assert.ok([2, 3].includes(atomicAddReturn(s, 'admitted', 1)), 'a reader was let in out of turn');
  s[mine].complete();
  s[theirs].wait();
  s.rwsem.upRead();
};

export const fairness = together(
  { rwsem: Rwsem, admitted: int, first: Completion, second: Completion },
  {
    setup: (s) => s.rwsem.downRead(),
    threads: [
      (s) => {
        untilWaiting(4, 'rwsem');
        assert.equal(s.admitted, 0);
        s.rwsem.upRead();
      },
      queueUp(1, writeAs(1)),
      queueUp(2, readBeside('first', 'second')),
      queueUp(3, readBeside('second', 'first')),
      queueUp(4, writeAs(4)),
    ],
  },
);

function readAndTell(s) {
  s.rwsem.downRead();
  s.read.complete();
  s.rwsem.upRead();
}

export const downgrade = together(
  { rwsem: Rwsem, admitted: int, read: Completion },
  {
    setup: (s) => s.rwsem.downWrite(),
    threads: [
      (s) => {
        untilWaiting(2, 'rwsem');
        s.rwsem.downgradeWrite();
        s.read.wait();
        assert.equal(s.admitted, 0);
        s.rwsem.upRead();
      },
      queueUp(1, readAndTell),
      queueUp(2, writeAs(1)),
    ],
  },
);

export const killedWriter = together(
  { rwsem: Rwsem, read: Completion },
  {
    setup: (s) => s.rwsem.downRead(),
    threads: [
      (s) => {
        untilWaiting(2, 'rwsem');
        sendFatalSignal(untilWaiting(1, 'rwsem'));
        s.read.wait();
        s.rwsem.upRead();
      },
      (s) => assert.equal(s.rwsem.downWriteKillable(), -EINTR),
      queueUp(2, readAndTell),
    ],
  },
);

/** Free-running readers that have once overlapped go uncounted, in slots of their own. Writers must still see them. */
export const lateReader = together(
  { rwsem: Rwsem, admitted: int, read: Completion, holding: Completion, killed: Completion },
  {
    setup: (s) => s.rwsem.downRead(),
    threads: [
      (s) => {
        s.read.wait();
        s.rwsem.upRead();
        s.rwsem.downRead();
        s.holding.complete();
        sendFatalSignal(untilWaiting(1, 'rwsem'));
        untilWaiting(2, 'rwsem');
        assert.equal(s.admitted, 0);
        s.rwsem.upRead();
      },
      (s) => {
        readAndTell(s);
        s.holding.wait();
        assert.equal(s.rwsem.downWriteTrylock(), false);
        assert.equal(s.rwsem.downWriteKillable(), -EINTR);
        s.killed.complete();
      },
      (s) => {
        s.killed.wait();
        writeAs(1)(s);
      },
    ],
  },
);

const holderOf = (way) => WAYS[way.startsWith('mutex') ? 'mutex' : 'rwsem write'];

/** A waiter is killed while another waits too. With `racing`, the lock is given up at the same moment. */
export const killedWaiter = together(
  { ...LOCKS, answered: Completion },
  {
    setup: (s, { way }) => holderOf(way)[0](s),
    threads: [
      (s, { way, racing }) => {
        untilWaiting(2, 'state.');
        sendFatalSignal(untilWaiting(1, 'state.'));
        if (!racing) s.answered.wait();
        holderOf(way)[1](s);
      },
      (s, { way, racing }) => {
        const result = WAYS[way][0](s);
        if (racing && result === 0) WAYS[way][1](s);
        else assert.equal(result, -EINTR);
        s.answered.complete();
      },
      (s, { way }) => holderOf(way).forEach((step) => step(s)),
    ],
  },
);

export const signalledPlainWaiter = together(
  { ...LOCKS, released: int },
  {
    setup: (s, { way }) => holderOf(way)[0](s),
    threads: [
      (s, { way }) => {
        sendFatalSignal(untilWaiting(1, 'state.'));
        s.released = 1;
        holderOf(way)[1](s);
      },
      (s, { way }) => {
        WAYS[way][0](s);
        assert.equal(s.released, 1);
        WAYS[way][1](s);
      },
    ],
  },
);

export const trylocks = together(
  { ...LOCKS, tried: int },
  {
    setup(s) {
      s.rwsem.downRead();
      s.mutex.lock();
      s.spinlock.lock();
    },
    threads: [
      (s) => {
        spinOn(() => s.tried);
        s.spinlock.unlock();
        s.mutex.unlock();
        s.rwsem.upRead();
      },
      (s) => {
        const taken = [s.spinlock.trylock(), s.mutex.trylock(), s.rwsem.downWriteTrylock(), s.rwsem.downReadTrylock()];
        assert.deepEqual(taken, [false, false, false, true]);
        s.rwsem.upRead();
        s.tried = 1;
      },
    ],
  },
);
