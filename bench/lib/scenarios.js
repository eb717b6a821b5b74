// The parts of the programs in bench/ that run on the machine's threads. Each returns milliseconds.
import { Mutex, Rwsem, Seqcount, Spinlock } from '../../dist/shared/api.js';
import { f64, i32, staticWords } from '../../dist/shared/arena/arena.js';
import { allocate, release } from '../../dist/shared/memory/slab.js';
import { coreStruct } from '../../dist/shared/memory/struct.js';
import { realNow } from '../../dist/shared/actor/clock.js';
import { madeProgress } from '../../dist/shared/sched/progress.js';
import { execute } from '../../dist/workers/operations/execute.js';
import { CPU, makeOp, PROTECTIONS } from '../../dist/workers/program/vocabulary.js';

const word = staticWords(1);
const arrivals = staticWords(1);
const elapsed = staticWords(2) >> 1;

function timed(work) {
  const start = realNow();
  work();
  f64[elapsed] += (realNow() - start) / 1000;
}

function must(process, name, page, count, value) {
  const result = execute(process, makeOp(name, CPU, page, count, value));
  if (result !== 'ok') throw new Error(`${name} gave ${result}`);
}

/** Returns when `threads` threads have come for the `nth` time. It spins, since a wake-up would be in the timing. */
function meet(threads, nth) {
  Atomics.add(i32, arrivals, 1);
  while (Atomics.load(i32, arrivals) < threads * nth);
}

/** A run with one actor does without Atomics. Unless `alone` is asked for, a second one that does nothing prevents that. */
function withCompany(scenario) {
  const wanted = (params) => params.threads ?? 1;
  return {
    ...scenario,
    threads: (params) => Math.max(wanted(params), params.alone ? 1 : 2),
    thread(state, index, params, process) {
      if (index < wanted(params)) scenario.thread(state, index, params, process);
    },
  };
}

const READ_WRITE = PROTECTIONS.indexOf('rw');

/** For one pass over the pages. */
export const pages = withCompany({
  thread(_state, _index, { pages, loops }, process) {
    timed(() => {
      for (let i = 0; i < loops; i++) {
        must(process, 'mmap', 0, pages, READ_WRITE);
        must(process, 'write', 0, pages, 1);
        must(process, 'munmap', 0, pages);
      }
    });
  },
  finish: (_state, { loops }) => f64[elapsed] / loops,
});

/** For one fault of one thread. Each has its own page tables in one VMA; clearing them is not timed. */
export const faults = withCompany({
  setup({ threads, pages }, process) {
    must(process, 'mmap', 0, threads * pages, READ_WRITE);
    return null;
  },
  thread(_state, index, { threads, pages, loops }, process) {
    for (let i = 0; i < loops; i++) {
      meet(threads, 2 * i + 1);
      const touch = () => {
        must(process, 'write', index * pages, pages, 1);
        meet(threads, 2 * i + 2);
      };
      if (index > 0) {
        touch();
        continue;
      }
      timed(touch);
      must(process, 'mmap', 0, threads * pages, READ_WRITE);
    }
  },
  finish: (_state, { pages, loops }) => f64[elapsed] / (pages * loops),
});

const Locks = coreStruct('locks', { spinlock: Spinlock, mutex: Mutex, rwsem: Rwsem, seqcount: Seqcount });

// A loop each, so that no call in them has more than one target.
const PAIRS = {
  atomics(_locks, count) {
    for (let i = 0; i < count; i++) {
      Atomics.compareExchange(i32, word, 0, 1);
      Atomics.exchange(i32, word, 0);
    }
  },
  spinlock({ spinlock }, count) {
    for (let i = 0; i < count; i++) {
      spinlock.lock();
      spinlock.unlock();
    }
  },
  mutex({ mutex }, count) {
    for (let i = 0; i < count; i++) {
      mutex.lock();
      mutex.unlock();
    }
  },
  'rwsem read'({ rwsem }, count) {
    for (let i = 0; i < count; i++) {
      rwsem.downRead();
      rwsem.upRead();
    }
  },
  'rwsem write'({ rwsem }, count) {
    for (let i = 0; i < count; i++) {
      rwsem.downWrite();
      rwsem.upWrite();
    }
  },
  'seqcount read'({ seqcount }, count) {
    for (let i = 0; i < count; i++) seqcount.readRetry(seqcount.readBegin());
  },
  'seqcount write'({ seqcount }, count) {
    for (let i = 0; i < count; i++) {
      seqcount.writeBegin();
      seqcount.writeEnd();
    }
  },
};
const PAIRS_AT_ONCE = 1000;

/** For one lock and unlock. */
export const lockPairs = withCompany({
  setup: () => allocate(Locks),
  thread(locks, _index, { kind, batches }) {
    timed(() => {
      for (let i = 0; i < batches; i++) {
        PAIRS[kind](locks, PAIRS_AT_ONCE);
        madeProgress();
      }
    });
  },
  finish(locks, { batches }) {
    release(locks);
    return f64[elapsed] / (batches * PAIRS_AT_ONCE);
  },
});

const OVER = -1;

/** For one passing of a turn between two threads, with nothing of the machine in it. */
export const bareSwitch = {
  threads: () => 2,
  thread(_state, index, { sleep, milliseconds }) {
    meet(2, 1);
    const start = realNow();
    for (let mine = index; ; mine += 2) {
      for (let turn; (turn = Atomics.load(i32, word)) !== mine;) {
        if (turn === OVER) return;
        if (sleep) Atomics.wait(i32, word, turn);
      }
      const over = mine % 64 === 2 && realNow() - start > milliseconds * 1000;
      if (over) f64[elapsed] = (realNow() - start) / 1000 / mine;
      Atomics.store(i32, word, over ? OVER : mine + 1);
      if (sleep) Atomics.notify(i32, word);
    }
  },
  finish: () => f64[elapsed],
};
