// Five programs in the style of SCTBench (Thomson et al., PPoPP 2014), on the machine's primitives.
// A failed assertion throws, which the machine reports as a crash.
import { GFP_NOFAIL, int, kfree, kzalloc, Mutex, struct } from '../dist/shared/api.js';

const Shared = struct('shared', { a: int, b: int, first: Mutex, second: Mutex });

function check(holds, what) {
  if (!holds) throw new Error(what);
}

function under(lock, action) {
  lock.lock();
  const result = action();
  lock.unlock();
  return result;
}

/** `others` threads run `common`, and one more, the last, runs `odd`. */
function program(common, odd) {
  return {
    threads: ({ others }) => others + 1,
    setup: () => kzalloc(Shared, GFP_NOFAIL),
    thread: (shared, index, { others }) => (index < others ? common : odd)(shared),
    finish: (shared) => kfree(shared),
  };
}

export const reorder = program(
  (shared) => {
    shared.a = 1;
    shared.b = -1;
  },
  (shared) => check((shared.a === 0 && shared.b === 0) || (shared.a === 1 && shared.b === -1), 'saw half of a set'),
);

export const twoStage = program(
  (shared) => {
    under(shared.first, () => (shared.a = 1));
    under(shared.second, () => (shared.b = shared.a + 1));
  },
  (shared) => {
    const a = under(shared.first, () => shared.a);
    if (a !== 0) check(under(shared.second, () => shared.b) === a + 1, 'landed between the stages');
  },
);

export const wrongLock = program(
  (shared) => under(shared.second, () => shared.a++),
  (shared) =>
    under(shared.first, () => {
      const before = shared.a;
      shared.a++;
      check(shared.a === before + 1, 'the value changed under its lock');
    }),
);

export const deadlock = program(
  (shared) => under(shared.first, () => under(shared.second, () => shared.a++)),
  (shared) => under(shared.second, () => under(shared.first, () => shared.a--)),
);
