// Small loads whose virtual times can be worked out by hand. Each thread gives back what its clock showed.
import { now } from '../../dist/shared/actor/clock.js';
import { Completion, cpuRelax, int, jiffies, msleep, Mutex, Spinlock, usleep } from '../../dist/shared/api.js';
import { f64, staticWords } from '../../dist/shared/arena/arena.js';
import { madeProgress } from '../../dist/shared/sched/progress.js';
import { delayUntil } from '../../dist/shared/sched/wait.js';
import { ops, together } from '../kit/scenarios.js';

const START = 1e4;
const results = staticWords(16) >> 1;
const FIELDS = { spinlock: Spinlock, mutex: Mutex, done: Completion, count: int };

/** The threads start at one moment. The result is what each returned, or else when it ended. */
function timed(...threads) {
  const scenario = together(FIELDS, {
    threads: threads.map((thread, index) => (...args) => {
      delayUntil(START);
      f64[results + index] = thread(...args) ?? now() - START;
    }),
  });
  return {
    ...scenario,
    finish(...args) {
      scenario.finish(...args);
      return threads.map((_, index) => f64[results + index]);
    },
  };
}

function work(steps) {
  for (let i = 0; i < steps; i++) cpuRelax();
}

const locking = (lock) => {
  for (let i = 0; i < 500; i++) {
    lock.lock();
    lock.unlock();
    madeProgress();
  }
};

export const sideBySide = timed(
  () => work(1000),
  () => work(2000),
  () => usleep(700),
);

/** Each returns its place in the order of arrival. */
export const arrivals = timed(...[3000, 1000, 2000].map((steps) => (s) => (work(steps), s.count++)));

export const waking = timed(
  (s, { after }) => (usleep(after), s.done.complete()),
  (s) => s.done.wait(),
);

export const waitingForLock = timed(
  (s, { lock }) => (s[lock].lock(), work(1000), s[lock].unlock()),
  (s, { lock }) => (usleep(10), s[lock].lock(), s[lock].unlock()),
);

export const contending = timed(
  (s, { lock }) => locking(s[lock]),
  (s) => locking(s.spinlock),
);

export const pages = timed((_s, _params, process) => {
  ops(process, 'mmap 0 64 rw private', 'write 0 64 1', 'dev0 migrate 0 64');
});

export const pollingTheClock = timed(() => {
  for (const end = jiffies() + 1000; jiffies() < end;);
});

export const spinningForever = timed(() => {
  for (;;) cpuRelax();
});

export const sleepingForever = timed(() => {
  for (;;) msleep(1);
});

export const waitingForever = timed(
  (s) => s.done.wait(),
  () => work(100),
);
