import type { Mm } from './types.js';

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
