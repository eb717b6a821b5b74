// Creating an mm, and tearing it down at the last mmput.
import { i32 } from '../arena/arena.js';
import { TASK_SIZE } from '../base/page.js';
import { allocateRoot } from '../frames/tables.js';
import { mightSleep } from '../lockdep/held.js';
import { allocate, heapIsLow } from '../memory/slab.js';
import { parentOf } from '../memory/struct.js';
import { dropUser, mmdrop } from '../mm/refs.js';
import { Mm } from '../mm/types.js';
import { mmWatch } from '../mm/watch.js';
import { releaseNotifiers } from '../notifier/invalidate.js';
import { expectWorkOn } from '../sched/progress.js';
import { workFunction } from '../sync/workqueue.js';
import { detachVmas, removeDetached } from './mmap.js';

/** Close to the end of its range, so that every long run crosses the wrap. */
const FIRST_SEQUENCE = -16;

export function createMm(): Mm | null {
  const root = heapIsLow() ? 0 : allocateRoot();
  if (root === 0) return null;
  const mm = allocate(Mm);
  mm.root = root;
  i32[mm.users] = i32[mm.count] = 1;
  mm.subscriptions.sequence = FIRST_SEQUENCE;
  mm.asyncPut.init(ASYNC_PUT);
  return mm;
}

function exitMmap(mm: Mm): void {
  expectWorkOn(mm.vmas.size);
  releaseNotifiers(mm);
  mmWatch.exiting(mm);
  mm.mmapLock.downWrite();
  removeDetached(mm, detachVmas(mm, 0, TASK_SIZE), 0, TASK_SIZE);
  mm.mmapLock.upWrite();
  mmdrop(mm);
}

/** The last one tears the address space down here, release callbacks and all. */
export function mmput(mm: Mm): void {
  mightSleep();
  if (dropUser(mm)) exitMmap(mm);
}

const ASYNC_PUT = workFunction('mmput_async', (work) => exitMmap(parentOf<Mm>(work)));

/** Never sleeps: a kworker does the teardown. */
export function mmputAsync(mm: Mm): void {
  if (dropUser(mm)) mm.asyncPut.queue();
}
