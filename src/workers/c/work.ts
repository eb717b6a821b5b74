// A C driver's work and workqueues. Every item can be delayed, and its class is its function.
import { i32 } from '../../shared/arena/arena.js';
import { Header } from '../../shared/memory/layouts.js';
import { parentOf } from '../../shared/memory/views.js';
import { inPool, Item, Queue, runnerOf, type WorkFunction, workFunctions } from '../../shared/sync/kworkers.js';
import { cpuRelax } from '../../shared/sync/time.js';
import { DelayedWork, type Work } from '../../shared/sync/work.js';
import { noteQueues, Workqueue } from '../../shared/sync/workqueue.js';
import { placeOf } from './accesses.js';
import { addressBehind, BackedType } from './backing.js';
import { CLASS_LABELS, classOf, lockName } from './classes.js';
import { inC } from './instance.js';
import { report } from '../../shared/log/report.js';

const [ITEMS, QUEUES] = [new BackedType(DelayedWork), new BackedType(Workqueue)];

const run = (work: Work): void => void inC((c) => c.run_work(addressBehind(parentOf<DelayedWork>(work))));
for (const id of CLASS_LABELS) workFunctions.set(id, run);

const isPending = (work: Work): boolean => i32[work.$at + Item.pending] !== 0;

/** Returns whether there was anything to wait for. */
function flush(work: Work, item: Work | DelayedWork): boolean {
  const wasBusy = inPool(() => isPending(work) || runnerOf(work.$ref) !== 0);
  noteQueues();
  item.flush();
  return wasBusy;
}

/** In the order of the runtime's work.c. */
const STEPS: ((item: DelayedWork, queue: Workqueue | null, milliseconds: number) => boolean)[] = [
  ({ work }, queue) => work.queue(queue),
  (item, queue, milliseconds) => item.queue(milliseconds, queue),
  (item, queue, milliseconds) => item.mod(milliseconds, queue),
  ({ work }) => flush(work, work),
  (item) => flush(item.work, item),
  (item) => item.cancel(),
  (item) => item.cancelSync(),
  ({ work }) => (cpuRelax(), inPool(() => isPending(work))),
];

function itemAt(map: number, pointer: number): DelayedWork {
  const init = (item: DelayedWork): void => item.init({ id: classOf(pointer, 0) } as WorkFunction);
  return ITEMS.find(map) ?? ITEMS.make(map, () => placeOf(map) ?? 'memory', init);
}

const queueAt = (at: number): Workqueue =>
  QUEUES.find(at) ??
  report('api-misuse', 'something that is no workqueue was used as one', 'It must come from alloc_workqueue.');

export const workImports = {
  ml_work: (step: number, map: number, pointer: number, queue: number, milliseconds: number): boolean =>
    STEPS[step](itemAt(map, pointer), queue === 0 ? null : queueAt(queue), milliseconds),

  /** For the check that it is not queued. */
  ml_init_work: (map: number): void => ITEMS.find(map)?.init({ id: CLASS_LABELS[0] } as WorkFunction),

  ml_init_workqueue(at: number, key: number, name: number, flags: number): void {
    const queue = QUEUES.make(at, () => lockName(name));
    i32[queue.$at + Header.label] = classOf(key, name);
    queue.init(flags & ~Queue.legacy);
    i32[queue.flags] |= flags;
  },

  ml_flush_workqueue: (at: number, destroy: number): void => (destroy ? queueAt(at).destroy() : queueAt(at).flush()),
};
