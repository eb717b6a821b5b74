// Creating an mm, counting its references, and tearing it down.
import { Ev } from '../check/events.js';
import { mightSleep } from '../check/held.js';
import { report } from '../check/report.js';
import { wakeContexts } from '../device/devices.js';
import { i32 } from '../memory/arena.js';
import * as atomic from '../memory/atomic.js';
import { label } from '../memory/labels.js';
import { allocate, heapIsLow, release } from '../memory/slab.js';
import { live, parentOf } from '../memory/struct.js';
import { releaseNotifiers } from '../notifier/invalidate.js';
import { TASK_SIZE } from '../page.js';
import { point } from '../sched/point.js';
import { expectWorkOn } from '../sched/progress.js';
import { incrementUnlessZero } from '../sync/kref.js';
import { workFunction } from '../sync/workqueue.js';
import { detachVmas, removeDetached } from './mmap.js';
import { allocateRoot, freeRoot } from './tables.js';
import { Mm } from './types.js';

const MM_USERS = label('mm_users');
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

function users(mm: Mm): number {
  point(Ev.write, MM_USERS, 0);
  live(mm);
  return mm.users;
}

export function hasUsers(mm: Mm): boolean {
  live(mm);
  return atomic.load(mm.users) > 0;
}

/** What any use of the VMAs or page tables needs. */
export function assertUsable(mm: Mm): void {
  mm.mmapLock.assertHeld();
  if (hasUsers(mm)) return;
  report(
    'use-after-free',
    'an address space was used after its last mmput',
    'Walking or faulting an mm needs a reference from mmgetNotZero; a notifier keeps only the structure.',
  );
}

export function mmgrab(mm: Mm): void {
  live(mm);
  atomic.add(mm.count, 1);
}

export function mmdrop(mm: Mm): void {
  live(mm);
  if (atomic.add(mm.count, -1) !== 1) return;
  freeRoot(mm.root);
  release(mm);
}

export function mmget(mm: Mm): void {
  if (atomic.add(users(mm), 1) > 0) return;
  report(
    'use-after-free',
    'mmget on an mm with no users',
    'Without a reference already in hand, only mmgetNotZero is safe.',
  );
}

export function mmgetNotZero(mm: Mm): boolean {
  return incrementUnlessZero(users(mm));
}

function dropUser(mm: Mm): boolean {
  const before = atomic.add(users(mm), -1);
  if (before <= 0) report('api-misuse', 'mmput without a reference', 'The mm had no users left.');
  return before === 1;
}

function exitMmap(mm: Mm): void {
  expectWorkOn(mm.vmas.size);
  releaseNotifiers(mm);
  wakeContexts(mm);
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
