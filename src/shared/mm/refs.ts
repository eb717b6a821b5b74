// Counting an mm's references.
import * as atomic from '../actor/atomic.js';
import { cpu, settings } from '../actor/cpu.js';
import { ifSeveral } from '../actor/naming.js';
import { i32 } from '../arena/arena.js';
import { label } from '../arena/labels.js';
import { freeRoot } from '../frames/tables.js';
import { Ev } from '../log/events.js';
import { type Citation, citeAll, recall, remember, Topic } from '../log/marks.js';
import { remark } from '../log/remarks.js';
import { report } from '../log/report.js';
import { nameOf } from '../memory/names.js';
import { release } from '../memory/slab.js';
import { live } from '../memory/views.js';
import { point } from '../sched/point.js';
import { describeCounting, incrementUnlessZero } from '../sync/kref.js';
import { Mm } from './types.js';

const MM_USERS = label('mm_users');
const LAST_PUT = 'given up by its last mmput';

/** For a traced run, just before `step` is added to one of an mm's two counts. */
export function describeMmCounting(mm: Mm, count: 'users' | 'count', step: number): string {
  return describeCounting(`mm_${count}${ifSeveral(Mm.layout.id, ` of ${nameOf(mm)}`)}`, i32[mm[count]], step);
}

function users(mm: Mm, call: string, step: number): number {
  point(Ev.write, MM_USERS, 0);
  live(mm);
  if (settings.tracing) remark('ref', `${call}: ${describeMmCounting(mm, 'users', step)}`);
  return mm.users;
}

export function hasUsers(mm: Mm): boolean {
  live(mm);
  return atomic.load(mm.users) > 0;
}

/** What any use of the page tables needs. They last until the release callbacks have returned. */
export function assertUsable(mm: Mm): void {
  mm.mmapLock.assertHeld();
  if (hasUsers(mm)) return;
  if (!mm.releasing) usedWithoutUsers(mm);
  mm.lateWalker = cpu.id + 1;
}

const lastPut = (mm: Mm): Citation[] =>
  citeAll(
    recall(Topic.object, mm.$ref).filter(({ deed }) => deed === LAST_PUT),
    'the address space',
  );

export function usedWithoutUsers(mm: Mm): never {
  return report(
    'use-after-free',
    'an address space was used after its last mmput',
    'Walking or faulting an mm needs a reference from mmgetNotZero; a notifier keeps only the structure.',
    { related: lastPut(mm) },
  );
}

/** @opaque */
export function mmgrab(mm: Mm): void {
  live(mm);
  atomic.add(mm.count, 1);
}

/** @opaque */
export function mmdrop(mm: Mm): void {
  live(mm);
  if (atomic.add(mm.count, -1) !== 1) return;
  freeRoot(mm.root);
  release(mm);
}

/** @opaque */
export function mmget(mm: Mm): void {
  if (atomic.add(users(mm, 'mmget', 1), 1) > 0) return;
  report(
    'use-after-free',
    'mmget on an mm with no users',
    'Without a reference already in hand, only mmgetNotZero is safe.',
    { related: lastPut(mm) },
  );
}

/** @opaque */
export function mmgetNotZero(mm: Mm): boolean {
  return incrementUnlessZero(users(mm, 'mmgetNotZero', 1));
}

/** @opaque */
export function dropUser(mm: Mm): boolean {
  const before = atomic.add(users(mm, 'mmput', -1), -1);
  if (before <= 0)
    report('api-misuse', 'mmput without a reference', 'The mm had no users left.', { related: lastPut(mm) });
  if (before === 1) remember(Topic.object, mm.$ref, LAST_PUT);
  if (before === 1 && settings.tracing) remark('exit', `the last mmput: ${nameOf(mm)} is torn down`);
  return before === 1;
}
