// Reading and changing a process's page-table entries.
import * as atomic from '../actor/atomic.js';
import { settings } from '../actor/cpu.js';
import { rawLock, rawUnlock } from '../actor/raw-lock.js';
import { i32 } from '../arena/arena.js';
import { describePage } from '../base/page.js';
import { Frame, frameAt } from '../frames/frame.js';
import { describePte, kindOf, pageOf, Pte } from '../frames/pte.js';
import { addressAt, entryAt, findLeaf, Leaf, Shape, shapeOf } from '../frames/tables.js';
import { assertHeld } from '../lockdep/held.js';
import { Ev } from '../log/events.js';
import { retell } from '../log/trace.js';
import { addressOf, offsetOf } from '../memory/layouts.js';
import { deref } from '../memory/views.js';
import { Mm } from '../mm/types.js';
import { mmWatch } from '../mm/watch.js';
import { OPEN_INVALIDATION } from '../notifier/sequence.js';
import { point } from '../sched/point.js';
import { Lock } from '../sync/lock.js';
import { spinLockAt, spinUnlockAt } from '../sync/spinlock.js';
import { wakeWaiters } from '../sync/wait-queue.js';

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

const MIRRORED = offsetOf(Mm, 'mirrored');

/**
 * Needs the table's lock.
 * @opaque
 */
export function setPte(leaf: number, entry: number, pte: number): void {
  if (entry === leaf + Leaf.entries || shapeOf(leaf) !== Shape.huge) {
    point(Ev.writePte, 0, addressAt(leaf, entry));
    if (settings.tracing) retell(`the CPU entry of ${describePage(addressAt(leaf, entry))} = ${describePte(pte)}`);
    assertHeld(leaf, i32[leaf + Lock.label], true);
  }
  const old = i32[entry];
  atomic.store(entry, pte);
  if (old === 0) return;
  if (kindOf(old) === Pte.present) flushCpuAccess(pageOf(old));
  else if (kindOf(old) === Pte.migration && i32[leaf + Leaf.migrationWait] & 1) wakeWaiters(leaf + Leaf.migrationWait);
  const owner = i32[leaf + Leaf.owner];
  if (!settings.checks || i32[addressOf(owner) + MIRRORED] === 0) return;
  mmWatch.entryChanged(owner, addressAt(leaf, entry), pte);
  // A missing or misplaced notifier call shows here at once, without a device having to win the race.
  if (needsInvalidation(old, pte)) assertHeld(deref<Mm>(owner).subscriptions.$at, OPEN_INVALIDATION, false);
}

/** For the hardware and the checkers: no lock, and no scheduling point. */
export function cpuEntry(mm: Mm, address: number): number {
  const leaf = findLeaf(mm.root, address);
  return leaf && atomic.load(entryAt(leaf, address));
}
