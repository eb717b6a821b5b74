// The workloads of the locks study. Every lock guards the same two words, and each trial checks that it did.
import { now } from '../../shared/actor/clock.js';
import { charge, Price, VIRTUAL } from '../../shared/actor/virtual-clock.js';
import { Mutex, Rwsem, Seqcount, Spinlock } from '../../shared/api.js';
import { i32, staticWords } from '../../shared/arena/arena.js';
import { Ev } from '../../shared/log/events.js';
import { allocate, release } from '../../shared/memory/slab.js';
import { coreStruct } from '../../shared/memory/struct.js';
import { deref } from '../../shared/memory/views.js';
import { point } from '../../shared/sched/point.js';
import { madeProgress } from '../../shared/sched/progress.js';
import { peer } from './peer.js';
import { atRate, defineTrial, type Notes, timeLeft } from './trial.js';

class Locks extends coreStruct('bench', { spinlock: Spinlock, mutex: Mutex, rwsem: Rwsem, seqcount: Seqcount }) {}

const locksRef = staticWords(1);
const word = staticWords(1);
/** A writer adds one to both. */
const guarded = staticWords(2);
const updates = staticWords(1);

/** Between two looks at the clock, which cost nothing in virtual time. */
const BATCH = VIRTUAL ? 1 : 32;
const WRITES_A_MILLISECOND = 10;
const READ_PAIRS = 16;

function update(): void {
  i32[guarded]++;
  if (VIRTUAL) point(Ev.write, 0, 0);
  i32[guarded + 1]++;
}

const isWhole = (): boolean => i32[guarded] === i32[guarded + 1];

const enum Futex {
  free,
  held,
  contended,
}

// Each lock has a loop of its own, so that no call in one has several targets.
const EXCLUSIVE = {
  spinlock({ spinlock }: Locks): void {
    for (let i = 0; i < BATCH; i++) {
      spinlock.lock();
      update();
      spinlock.unlock();
    }
  },
  mutex({ mutex }: Locks): void {
    for (let i = 0; i < BATCH; i++) {
      mutex.lock();
      update();
      mutex.unlock();
    }
  },
  rwsem({ rwsem }: Locks): void {
    for (let i = 0; i < BATCH; i++) {
      rwsem.downWrite();
      update();
      rwsem.upWrite();
    }
  },
  atomics(): void {
    for (let i = 0; i < BATCH; i++) {
      while (Atomics.compareExchange(i32, word, 0, 1) !== 0);
      update();
      Atomics.store(i32, word, 0);
    }
  },
  futex(): void {
    for (let i = 0; i < BATCH; i++) {
      if (Atomics.compareExchange(i32, word, Futex.free, Futex.held) !== Futex.free)
        while (Atomics.exchange(i32, word, Futex.contended) !== Futex.free) Atomics.wait(i32, word, Futex.contended);
      update();
      if (Atomics.exchange(i32, word, Futex.free) === Futex.contended) Atomics.notify(i32, word, 1);
    }
  },
  peer(): void {
    const { mutex } = peer();
    for (let i = 0; i < BATCH; i++) {
      const guard = mutex.blockingLock();
      update();
      guard.dispose();
    }
  },
};

interface SharedLock {
  /** Returns whether what it read was whole. */
  read(locks: Locks): boolean;
  /** Calls `inside` with the readers shut out. */
  write(locks: Locks, inside: () => void): void;
}

/** A reader stays about as long as a VMA lookup takes, so that readers overlap. */
function readSlowly(): boolean {
  if (VIRTUAL) {
    charge(Price.access, 2 * READ_PAIRS);
    return isWhole();
  }
  let whole = true;
  for (let i = 0; i < READ_PAIRS; i++) whole &&= Atomics.load(i32, guarded) === Atomics.load(i32, guarded + 1);
  return whole;
}

const SHARED = {
  rwsem: {
    read({ rwsem }) {
      rwsem.downRead();
      const whole = readSlowly();
      rwsem.upRead();
      return whole;
    },
    write({ rwsem }, inside) {
      rwsem.downWrite();
      inside();
      rwsem.upWrite();
    },
  },
  seqcount: {
    read({ seqcount }) {
      for (;;) {
        const sequence = seqcount.readBegin();
        const whole = readSlowly();
        if (!seqcount.readRetry(sequence)) return whole;
      }
    },
    write({ seqcount }, inside) {
      seqcount.writeBegin();
      inside();
      seqcount.writeEnd();
    },
  },
  peer: {
    read() {
      const guard = peer().rwlock.blockingRead();
      const whole = readSlowly();
      guard.dispose();
      return whole;
    },
    write(_locks, inside) {
      const guard = peer().rwlock.blockingWrite();
      inside();
      guard.dispose();
    },
  },
} satisfies Record<string, SharedLock>;

const locks = (): Locks => deref<Locks>(i32[locksRef]);

function before({ lock }: { lock: string }): void {
  // Refuses, if it must, before there is anything to free.
  if (lock === 'peer') peer();
  i32[locksRef] = allocate(Locks).$ref;
}

function after({ lock }: { lock: string }): Notes {
  release(locks());
  if (!isWhole() || i32[guarded] !== i32[updates]) throw new Error(`updates were lost under the lock "${lock}"`);
  return {};
}

/** Every thread takes one lock as fast as it can. */
export const exclusiveLock = defineTrial<{ lock: keyof typeof EXCLUSIVE; threads: number }>({
  threads: ({ threads }) => threads,
  before,
  after,

  thread(_index, { lock }) {
    const [batch, own] = [EXCLUSIVE[lock], locks()];
    let acquisitions = 0;
    do {
      batch(own);
      acquisitions += BATCH;
      madeProgress();
    } while (timeLeft());
    Atomics.add(i32, updates, acquisitions);
    return { counts: { acquisitions } };
  },
});

/** One thread writes now and then, and all the others read as fast as they can. */
export const sharedLock = defineTrial<{ lock: keyof typeof SHARED; threads: number }>({
  threads: ({ threads }) => threads,
  before,
  after,

  thread(index, { lock }): Notes {
    const [{ read, write }, own] = [SHARED[lock] as SharedLock, locks()];
    if (index === 0) {
      const writer: number[] = [];
      atRate(WRITES_A_MILLISECOND, () => {
        const asked = now();
        write(own, () => {
          writer.push(now() - asked);
          update();
        });
        madeProgress();
      });
      i32[updates] = writer.length;
      return { times: { writer } };
    }
    let reads = 0;
    do {
      for (let i = 0; i < BATCH; i++)
        if (!read(own)) throw new Error(`a reader saw half an update under the lock "${lock}"`);
      reads += BATCH;
      madeProgress();
    } while (timeLeft());
    return { counts: { reads } };
  },
});
