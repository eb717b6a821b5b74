// Creating an mm, and tearing it down at the last mmput.
import { heldBy } from '../actor/holds.js';
import { i32 } from '../arena/arena.js';
import { END_OF_ADDRESSES, TASK_SIZE } from '../base/page.js';
import { allocateRoot, freeTables } from '../frames/tables.js';
import { mightSleep } from '../lockdep/held.js';
import { allocate, heapIsLow } from '../memory/slab.js';
import { parentOf } from '../memory/views.js';
import { dropUser, mmdrop, usedWithoutUsers } from '../mm/refs.js';
import { Mm } from '../mm/types.js';
import { destroyVma, vmasIn } from '../mm/vma.js';
import { mmWatch } from '../mm/watch.js';
import { invalidateRangeEnd, invalidateRangeStart, releaseNotifiers } from '../notifier/invalidate.js';
import { zapVma } from '../pgtable/zap.js';
import { expectWorkOn } from '../sched/progress.js';
import { workFunction } from '../sync/work.js';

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

function releaseAll(mm: Mm): void {
  mm.releasing = true;
  releaseNotifiers(mm);
  mm.releasing = false;
  // A walk that the release callbacks did not wait for would go on into the teardown.
  if (mm.lateWalker !== 0 && heldBy(mm.lateWalker - 1).some(({ object }) => object === mm.mmapLock.$at))
    usedWithoutUsers(mm);
}

/** The pages go under mmap_lock held for read, with the VMAs still in place. */
function exitMmap(mm: Mm): void {
  expectWorkOn(mm.vmas.size);
  releaseAll(mm);
  mmWatch.exiting(mm);
  mm.mmapLock.downRead();
  const vmas = vmasIn(mm, 0, TASK_SIZE);
  if (vmas.length > 0) {
    const range = invalidateRangeStart(mm, 'unmap', 0, END_OF_ADDRESSES);
    for (const vma of vmas) zapVma(vma, vma.start, vma.end);
    invalidateRangeEnd(range);
  }
  mm.mmapLock.upRead();
  mm.mmapLock.downWrite();
  vmas.forEach(destroyVma);
  freeTables(mm.root, 0, TASK_SIZE, () => false);
  mm.mmapLock.upWrite();
  mmdrop(mm);
}

/**
 * The last one tears the address space down here, release callbacks and all.
 * @opaque
 */
export function mmput(mm: Mm): void {
  mightSleep();
  if (dropUser(mm)) exitMmap(mm);
}

const ASYNC_PUT = workFunction('mmput_async', (work) => exitMmap(parentOf<Mm>(work)));

/** Never sleeps: a kworker does the teardown. */
export function mmputAsync(mm: Mm): void {
  if (dropUser(mm)) mm.asyncPut.queue();
}
