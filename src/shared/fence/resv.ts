// dma_resv: a lock, and the fences of the work that uses a buffer. The fences can be read without the lock.
import * as atomic from '../actor/atomic.js';
import { settings } from '../actor/cpu.js';
import { rawLock, rawUnlock } from '../actor/raw-lock.js';
import { i32 } from '../arena/arena.js';
import { labelName } from '../arena/labels.js';
import { ENOMEM } from '../base/errno.js';
import { assertHeld, holds } from '../lockdep/held.js';
import { Ev } from '../log/events.js';
import { remark } from '../log/remarks.js';
import { report } from '../log/report.js';
import { retell } from '../log/trace.js';
import { checkedInt } from '../memory/accessors.js';
import { Header } from '../memory/layouts.js';
import { nameOf } from '../memory/names.js';
import { allocate, release } from '../memory/slab.js';
import { coreStruct, int, ref, useAsView, words } from '../memory/struct.js';
import { live } from '../memory/views.js';
import { GFP_KERNEL, mayAllocate } from '../reclaim/gfp.js';
import { point } from '../sched/point.js';
import { assertWaitArguments, DmaFence, hasSignalled } from './fence.js';
import { assertBackedOff, type WwAcquireCtx } from './ww-context.js';
import { RESERVATION, wwLock, WwMutex, wwTrylock, wwUnlock } from './ww-mutex.js';

/** Asking for one usage gives the fences of those before it too. */
export const DMA_RESV_USAGE_KERNEL: number = 0;
export const DMA_RESV_USAGE_WRITE: number = 1;
export const DMA_RESV_USAGE_READ: number = 2;
export const DMA_RESV_USAGE_BOOKKEEP: number = 3;

/** Holds a reference to its fence. */
class Slot extends coreStruct('dma_resv_slot', { fence: ref<DmaFence>(), usage: int, next: ref<Slot>() }) {}

function assertUsage(usage: number): void {
  if (!Number.isInteger(usage) || usage < DMA_RESV_USAGE_KERNEL || usage > DMA_RESV_USAGE_BOOKKEEP)
    throw new RangeError(`a usage is one of the DMA_RESV_USAGE constants, not ${String(usage)}`);
}

function assertFinished(at: number): void {
  if (i32[at + Header.WORDS] === 0) return;
  const name = labelName(i32[at + Header.label]);
  report('leak', `the fences of ${name} leaked`, 'A reservation needs fini() before it is freed.');
}

function slotsOf(resv: DmaResv): Slot[] {
  const slots: Slot[] = [];
  for (let slot = resv.first; slot; slot = slot.next) slots.push(slot);
  return slots;
}

/** The fences that are there now and have not signalled, each with a reference. */
function pendingFences(resv: DmaResv, usage: number): DmaFence[] {
  assertUsage(usage);
  point(Ev.read, i32[resv.$at + Header.label], 0);
  live(resv);
  rawLock(resv.guard);
  const fences = slotsOf(resv).flatMap((slot) =>
    slot.usage <= usage && !hasSignalled(slot.fence as DmaFence) ? [slot.fence as DmaFence] : [],
  );
  for (const { refcount } of fences) atomic.add(refcount.word, 1);
  rawUnlock(resv.guard);
  if (settings.tracing) retell(`look at ${nameOf(resv)}: ${fences.map(nameOf).join(', ') || 'no fence'} to come`);
  return fences;
}

function isSupersededBy(slot: Slot, fence: DmaFence, usage: number): boolean {
  const old = slot.fence as DmaFence;
  return hasSignalled(old) || (old.context === fence.context && slot.usage >= usage && fence.seqno >= old.seqno);
}

export class DmaResv extends coreStruct(
  'dma_resv',
  {
    /** Changed with both the lock and the raw lock `guard`, and read with either. */
    first: ref<Slot>(),
    guard: words(1),
    /** Slots that the holder has reserved and not used. As with CONFIG_DEBUG_MUTEXES, unlocking forfeits them. */
    reserved: int,
    mutex: WwMutex,
  },
  { beforeFree: assertFinished },
) {
  static {
    useAsView(this);
  }

  /** Returns 0; or, with a context, -EDEADLK to back off or -EALREADY if that context has it. */
  lock(ctx: WwAcquireCtx | null = null): number {
    return wwLock(this.mutex, ctx, false);
  }

  /** The same, or -EINTR. */
  lockInterruptible(ctx: WwAcquireCtx | null = null): number {
    return wwLock(this.mutex, ctx, true);
  }

  /** After -EDEADLK, with every other reservation unlocked. */
  lockSlow(ctx: WwAcquireCtx): void {
    assertBackedOff(ctx);
    wwLock(this.mutex, ctx, false);
  }

  trylock(): boolean {
    return wwTrylock(this.mutex);
  }

  unlock(): void {
    if (holds(this.mutex.$at)) this.reserved = 0;
    wwUnlock(this.mutex);
  }

  assertHeld(): void {
    assertHeld(live(this.mutex), RESERVATION, true);
  }

  /** Makes room for fences to be added before the unlock. Allocates, so it may reclaim. Returns 0 or -ENOMEM. */
  reserveFences(count: number): number {
    this.assertHeld();
    if (!(checkedInt(count) > 0)) throw new RangeError(`reserveFences needs a count above 0, not ${count}`);
    if (count <= this.reserved) return 0;
    if (!mayAllocate(GFP_KERNEL, 'a list of fences')) return -ENOMEM;
    this.reserved = count;
    return 0;
  }

  /** Takes a reference. The fence replaces one that has signalled, or an earlier one of its timeline. Never sleeps. */
  addFence(fence: DmaFence, usage: number): void {
    if (!(fence instanceof DmaFence)) throw new TypeError('addFence needs a DmaFence');
    assertUsage(usage);
    this.assertHeld();
    if (settings.tracing) remark('fence', `add ${nameOf(fence)} to ${nameOf(this)}`);
    fence.get();
    let slot = slotsOf(this).find((candidate) => isSupersededBy(candidate, fence, usage));
    if (!slot && this.reserved-- === 0)
      report(
        'api-misuse',
        'a fence was added with no room reserved',
        'Call reserveFences first, under the same hold of the lock.',
      );
    const old = slot?.fence;
    rawLock(this.guard);
    if (!slot) {
      slot = allocate(Slot);
      slot.next = this.first;
      this.first = slot;
    }
    slot.fence = fence;
    slot.usage = usage;
    rawUnlock(this.guard);
    old?.put();
  }

  /** Visits the fences that have not signalled. Needs no lock, and misses any that are added meanwhile. */
  forEachFence(usage: number, visit: (fence: DmaFence) => void): void {
    if (typeof visit !== 'function') throw new TypeError('forEachFence needs a usage, and then a function');
    for (const fence of pendingFences(this, usage)) {
      visit(fence);
      fence.put();
    }
  }

  /** Does not ask for the signals. */
  testSignaled(usage: number): boolean {
    let idle = true;
    this.forEachFence(usage, () => (idle = false));
    return idle;
  }

  /** Waits for each as `DmaFence.waitTimeout` does. Needs no lock. */
  waitTimeout(usage: number, interruptible: boolean, milliseconds: number): number {
    assertWaitArguments(interruptible, milliseconds);
    let left = milliseconds || 1;
    this.forEachFence(usage, (fence) => {
      if (left > 0) left = fence.waitTimeout(interruptible, milliseconds && left);
    });
    return left;
  }

  /** Drops the fences. Nobody else may be using the reservation. */
  fini(): void {
    point(Ev.write, i32[this.$at + Header.label], 0);
    live(this);
    rawLock(this.guard);
    const slots = slotsOf(this);
    this.first = null;
    rawUnlock(this.guard);
    for (const slot of slots) {
      const fence = slot.fence as DmaFence;
      release(slot);
      fence.put();
    }
  }
}
