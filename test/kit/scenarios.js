// For code that runs on the machine: in a module of scenarios, or under `onMachine`.
import assert from 'node:assert/strict';
import { parseOp } from '../../dist/runner/program/parse-line.js';
import { GFP_NOFAIL, kfree, kzalloc, struct, usleep } from '../../dist/shared/api.js';
import { snapshotActors } from '../../dist/shared/log/snapshot.js';
import { madeProgress } from '../../dist/shared/sched/progress.js';
import { execute } from '../../dist/workers/operations/execute.js';
import { useMirror } from '../../dist/workers/operations/process.js';
import { putMirror } from '../../dist/shared/framework/mirror.js';

export { addressOfPage as page } from '../../dist/workers/operations/cpu-ops.js';

export const create = (type) => kzalloc(type, GFP_NOFAIL);

/** Runs one line of a program, and returns its result. */
export const op = (process, line) => execute(process, parseOp(line.split(' ')));

/** Runs lines that must all succeed. */
export function ops(process, ...lines) {
  for (const line of lines) assert.match(op(process, line), /^ok/, line);
}

/** The process's mirror on a device. It stays open until the process exits. */
export function mirrorOn(process, dev = 0) {
  const mirror = useMirror(process, dev);
  putMirror(mirror);
  return mirror;
}

/** A scenario with one actor for each of `threads`. Every part gets a struct of `fields`, the params and the process. */
export function together(fields, { setup, threads, finish }) {
  const State = struct('state', fields);
  return {
    threads: () => threads.length,
    setup(params, process) {
      const state = create(State);
      setup?.(state, params, process);
      return state;
    },
    thread: (state, index, params, process) => threads[index](state, params, process),
    finish(state, params, process) {
      finish?.(state, params, process);
      kfree(state);
    },
  };
}

/** A thread that runs `body` as many times as the params say. */
export const repeatedly = (body) => (state, params, process) => {
  for (let round = 0; round < params.rounds; round++) {
    body(state, params, process);
    madeProgress();
  }
};

/** Returns the slot of thread `index` once it is asleep on something whose name has `what` in it. */
export function untilWaiting(index, what) {
  const wanted = index === 0 ? 'main' : `actor${index}`;
  for (; ; usleep(50)) {
    const actor = snapshotActors().find(({ name, waitsFor }) => name === wanted && waitsFor?.includes(what));
    if (actor) return actor.id;
  }
}

export function under(lock, action) {
  lock.lock();
  const result = action();
  lock.unlock();
  return result;
}
