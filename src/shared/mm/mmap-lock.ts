// mmap_lock as drivers take it.
import { openWindow } from '../actor/cpu.js';
import { label } from '../arena/labels.js';
import { Ev } from '../log/events.js';
import { point } from '../sched/point.js';
import type { Mm } from './types.js';

/** A VMA's fields are no scheduling points, so without this one nobody could free a VMA that is read after the unlock. */
const UNLOCKED = label('go on without mmap_lock');

export function mmapReadLock(mm: Mm): void {
  mm.mmapLock.downRead();
}

/** Returns 0, or -EINTR without the lock. */
export function mmapReadLockKillable(mm: Mm): number {
  return mm.mmapLock.downReadKillable();
}

export function mmapReadTrylock(mm: Mm): boolean {
  return mm.mmapLock.downReadTrylock();
}

export function mmapReadUnlock(mm: Mm): void {
  mm.mmapLock.upRead();
  openWindow();
  point(Ev.call, UNLOCKED, 0);
}

export function mmapWriteLock(mm: Mm): void {
  mm.mmapLock.downWrite();
}

/** Returns 0, or -EINTR without the lock. */
export function mmapWriteLockKillable(mm: Mm): number {
  return mm.mmapLock.downWriteKillable();
}

export function mmapWriteTrylock(mm: Mm): boolean {
  return mm.mmapLock.downWriteTrylock();
}

export function mmapWriteUnlock(mm: Mm): void {
  mm.mmapLock.upWrite();
  point(Ev.call, UNLOCKED, 0);
}

export function mmapWriteDowngrade(mm: Mm): void {
  mm.mmapLock.downgradeWrite();
}

export function mmapAssertLocked(mm: Mm): void {
  mm.mmapLock.assertHeld();
}

export function mmapAssertWriteLocked(mm: Mm): void {
  mm.mmapLock.assertHeldWrite();
}
