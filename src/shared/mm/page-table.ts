// Reading and changing a process's page-table entries.
import { Ev } from '../check/events.js';
import { assertHeld } from '../check/held.js';
import { checkMirrors } from '../check/mirror.js';
import { i32 } from '../memory/arena.js';
import * as atomic from '../memory/atomic.js';
import { addressOf, deref, offsetOf } from '../memory/struct.js';
import { OPEN_INVALIDATION } from '../notifier/sequence.js';
import { point } from '../sched/point.js';
import { rawLock, rawUnlock } from '../sched/raw-lock.js';
import { settings } from '../settings.js';
import { Lock } from '../sync/lock.js';
import { spinLockAt, spinUnlockAt } from '../sync/spinlock.js';
import { wakeWaiters } from '../sync/wait-queue.js';
import { Frame, frameAt } from './frame.js';
import { kindOf, pageOf, Pte } from './pte.js';
import { addressAt, Leaf, Shape, shapeOf } from './tables.js';
import { Mm } from './types.js';

export function readPte(entry: number, address: number): number {
  point(Ev.readPte, 0, address);
  return atomic.load(entry);
}

/** Takes the table's lock if the entry still holds `pte`. */
export function lockIfSame(leaf: number, entry: number, pte: number): boolean {
  spinLockAt(leaf);
  if (i32[entry] === pte) return true;
  spinUnlockAt(leaf);
  return false;
}

/** Makes a vacant table an ordinary one. Needs its lock. */
export function populate(leaf: number): void {
  if (shapeOf(leaf) === Shape.vacant) i32[leaf + Leaf.shape] = Shape.ptes;
}

/** Like a TLB shootdown: waits for a CPU access that began with the old entry. */
function flushCpuAccess(page: number): void {
  const lock = frameAt(page) + Frame.dataLock;
  if (atomic.load(lock) === 0) return;
  rawLock(lock);
  rawUnlock(lock);
}

/** Whether a device could have mirrored `old`, and the change does more than grant a right. */
function needsInvalidation(old: number, pte: number): boolean {
  if (kindOf(old) === Pte.swap || kindOf(old) === Pte.migration) return false;
  return (old | (pte & Pte.RIGHTS)) !== pte;
}

let mirroredOffset = 0;

/** Needs the table's lock. */
export function setPte(leaf: number, entry: number, pte: number): void {
  if (entry === leaf + Leaf.entries || shapeOf(leaf) !== Shape.huge) {
    point(Ev.writePte, 0, addressAt(leaf, entry));
    assertHeld(leaf, i32[leaf + Lock.label], true);
  }
  const old = i32[entry];
  atomic.store(entry, pte);
  if (old === 0) return;
  if (kindOf(old) === Pte.present) flushCpuAccess(pageOf(old));
  else if (kindOf(old) === Pte.migration && i32[leaf + Leaf.migrationWait] & 1) wakeWaiters(leaf + Leaf.migrationWait);
  mirroredOffset ||= offsetOf(Mm, 'mirrored');
  const owner = i32[leaf + Leaf.owner];
  if (!settings.checks || i32[addressOf(owner) + mirroredOffset] === 0) return;
  checkMirrors(owner, addressAt(leaf, entry), pte);
  // A missing or misplaced notifier call shows here at once, without a device having to win the race.
  if (needsInvalidation(old, pte)) assertHeld(deref<Mm>(owner).subscriptions.$at, OPEN_INVALIDATION, false);
}
