// The part of scaling.js that runs on the machine's threads. Each scenario returns milliseconds and bytes.
import * as api from '../../dist/shared/api.js';
import { liveObjects } from '../../dist/shared/memory/slab.js';
import { Frame, Zone } from '../../dist/shared/frames/frame.js';
import { Leaf, tablesInUse } from '../../dist/shared/frames/tables.js';
import { usedFrames, zoneCount } from '../../dist/shared/frames/zones.js';
import { invalidateRangeEnd, invalidateRangeStart } from '../../dist/shared/notifier/invalidate.js';
import { realNow } from '../../dist/shared/actor/clock.js';
import { madeProgress } from '../../dist/shared/sched/progress.js';
import { addressOfPage } from '../../dist/workers/operations/cpu-ops.js';
import { execute, inChild } from '../../dist/workers/operations/execute.js';

const WORD_BYTES = 4;

/** Shared memory in use. Every table counts as the largest kind. */
function bytesInUse() {
  let words = tablesInUse() * Leaf.WORDS;
  for (const { layout, count } of liveObjects()) words += layout.words * count;
  for (let zone = Zone.system; zone < zoneCount(); zone++) words += usedFrames(zone) * Frame.WORDS;
  return words * WORD_BYTES;
}

function millisecondsOf(work) {
  const start = realNow();
  work();
  return (realNow() - start) / 1000;
}

/** `run` calls `atPeak` when the most memory is in use. */
function measured(run) {
  return {
    threads: () => 1,
    thread() {},
    finish(_state, params, process) {
      const before = bytesInUse();
      let bytes = 0;
      const milliseconds = run(params, process, () => (bytes = bytesInUse() - before));
      return { milliseconds, bytes };
    },
  };
}

function mustRun(process, op) {
  if (op.name === 'exit') return;
  const result = op.name === 'fork' ? inChild(process, () => {}) : execute(process, op);
  if (!result.startsWith('ok')) throw new Error(`${op.name} gave ${result}`);
}

function runSteps(process, steps) {
  for (const { ops, times } of steps)
    for (let i = 0; i < times; i++) for (const op of ops) mustRun(process, { ...op, page: op.page + 2 * i });
}

export const program = measured(({ build, dismantle }, process, atPeak) => {
  const building = millisecondsOf(() => runSteps(process, build));
  atPeak();
  return building + millisecondsOf(() => runSteps(process, dismantle));
});

let callbacks = 0;
const COUNTING = api.intervalNotifierOps({ invalidate: () => ++callbacks > 0 });
const Subscriber = api.struct('subscriber', { notifier: api.MmuIntervalNotifier });
/** Shares no factor with any count, so that steps of it visit every page, far apart. */
const STRIDE = 7919;

/** One notifier for each page. */
function subscribe(mm, count) {
  return Array.from({ length: count }, (_, page) => {
    const subscriber = api.kzalloc(Subscriber);
    api.mmuIntervalNotifierInsert(subscriber.notifier, mm, addressOfPage(page), api.PAGE_SIZE, COUNTING);
    madeProgress();
    return subscriber;
  });
}

function unsubscribe(subscribers) {
  for (const subscriber of subscribers) {
    api.mmuIntervalNotifierRemove(subscriber.notifier);
    api.kfree(subscriber);
    madeProgress();
  }
}

/** `touch` must find exactly one notifier each time. */
function touchPages(count, times, touch) {
  callbacks = 0;
  for (let i = 0; i < times; i++) {
    const start = addressOfPage((i * STRIDE) % count);
    touch(start, start + api.PAGE_SIZE);
    madeProgress();
  }
  if (callbacks !== times) throw new Error(`${times} touches found ${callbacks} notifiers`);
}

const invalidator = (mm) => (start, end) => invalidateRangeEnd(invalidateRangeStart(mm, 'clear', start, end));

/** Inserts the notifiers, invalidates each once, and removes them. */
export const notifiers = measured(({ count }, { mm }, atPeak) =>
  millisecondsOf(() => {
    const subscribers = subscribe(mm, count);
    atPeak();
    touchPages(count, count, invalidator(mm));
    unsubscribe(subscribers);
  }),
);

/** For one invalidation that touches one of the notifiers, or for a bare lookup of it in their tree. */
export const touchOne = measured(({ count, times, lookup }, { mm }) => {
  const { tree } = mm.subscriptions;
  const lookUp = (start, end) => (callbacks += tree.overlapping(start, end).length);
  const subscribers = subscribe(mm, count);
  const milliseconds = millisecondsOf(() => touchPages(count, times, lookup ? lookUp : invalidator(mm)));
  unsubscribe(subscribers);
  return milliseconds / times;
});
