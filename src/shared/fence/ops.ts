// The code that belongs to fences. Shared memory names it by a label, which is the same on every thread.
import * as atomic from '../actor/atomic.js';
import { assertRunning, assertSynchronous, validateCallbacks } from '../actor/running-driver.js';
import { staticWords } from '../arena/arena.js';
import { label, lockLabel } from '../arena/labels.js';
import type { Carries } from '../memory/visibility.js';
import type { DmaFence, DmaFenceCb } from './fence.js';

/** `this` is the running driver. */
export interface FenceCallbacks<Driver> {
  /** Someone first wants to know of the signal. Runs under the fence's spinlock. False means that it has come already. */
  enableSignaling?(this: Driver, fence: DmaFence): boolean;
  /** The last reference has gone. By default the struct that holds the fence is freed after a grace period. */
  release?(this: Driver, fence: DmaFence): void;
}

export interface DmaFenceOps extends Carries<'fence ops'> {
  /** @internal The lockdep class of these fences' spinlocks. */
  readonly id: number;
}

export interface DmaFenceFunc extends Carries<'fence function'> {
  /** @internal */
  readonly id: number;
}

export const fenceCallbacks = new Map<number, FenceCallbacks<never>>();
export const fenceFunctions = new Map<number, (this: never, fence: DmaFence, cb: DmaFenceCb) => void>();

const contexts = staticWords(1);

export function dmaFenceOps<Driver = unknown>(name: string, callbacks: FenceCallbacks<Driver> = {}): DmaFenceOps {
  if (typeof name !== 'string') throw new TypeError('dmaFenceOps takes a name first, and then the callbacks');
  validateCallbacks('dmaFenceOps', callbacks, ['enableSignaling', 'release']);
  const id = lockLabel(`${name}_fence_lock`);
  fenceCallbacks.set(id, callbacks);
  return { id } as DmaFenceOps;
}

/** `run` is called under the fence's spinlock, with the running driver as `this`. */
export function dmaFenceFunc<Driver = unknown>(
  name: string,
  run: (this: Driver, fence: DmaFence, cb: DmaFenceCb) => void,
): DmaFenceFunc {
  assertSynchronous(name, run);
  const id = label(`fence callback ${name}`);
  fenceFunctions.set(id, run);
  return { id } as DmaFenceFunc;
}

/** A new timeline. Its fences must signal in the order of their numbers. */
export function dmaFenceContextAlloc(): number {
  assertRunning('dmaFenceContextAlloc');
  return atomic.add(contexts, 1) + 1;
}
