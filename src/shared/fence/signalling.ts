// Lockdep's view of fences. Whatever must happen before one can signal holds a pseudo-lock, and every wait takes it.
// Notifiers and reclaim may wait for fences, so on the way to a signal nothing may reclaim or lock a reservation.
import { cpu, kernel, settings } from '../actor/cpu.js';
import { Hold } from '../actor/holds.js';
import { assertRunning } from '../actor/running-driver.js';
import { lockLabel } from '../arena/labels.js';
import { holds, mightSleep, pushHeld } from '../lockdep/held.js';
import { enterContext, leaveContext, mightLock } from '../lockdep/lockdep.js';

export const FENCE_MAP = lockLabel('dma_fence_signalling');

const isSignalling = (): boolean => holds(FENCE_MAP);

function enter(): void {
  if (kernel().signallingIsTrylock) pushHeld(FENCE_MAP, FENCE_MAP, Hold.context);
  else enterContext(FENCE_MAP);
}

/** Starts code that some fence needs in order to signal. Sections nest. Returns what `dmaFenceEndSignalling` takes. */
export function dmaFenceBeginSignalling(): boolean {
  assertRunning('dmaFenceBeginSignalling');
  // What holds a spinlock cannot wait for a fence, and is left to the checks on sleeping.
  if (!settings.checks || cpu.spinDepth > 0 || isSignalling()) return true;
  enter();
  return false;
}

export function dmaFenceEndSignalling(cookie: boolean): void {
  assertRunning('dmaFenceEndSignalling');
  if (typeof cookie !== 'boolean')
    throw new TypeError('dmaFenceEndSignalling needs what dmaFenceBeginSignalling returned');
  if (!cookie) leaveContext(FENCE_MAP);
}

/** A signalling section may wait for other fences, but not under a lock that it has taken. */
export function mightWaitForFence(): void {
  mightSleep();
  if (!settings.checks) return;
  const nested = isSignalling();
  if (nested) leaveContext(FENCE_MAP);
  mightLock(FENCE_MAP);
  if (nested) enter();
}
