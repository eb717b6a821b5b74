// dma_fence: something that will happen once, which can be waited for and called back on.
import * as atomic from '../actor/atomic.js';
import { now } from '../actor/clock.js';
import { settings } from '../actor/cpu.js';
import { asDriver } from '../actor/running-driver.js';
import { i32 } from '../arena/arena.js';
import { labelName } from '../arena/labels.js';
import { errnoName } from '../base/errno-names.js';
import { EINVAL, ENOENT, ERESTARTSYS } from '../base/errno.js';
import { Path } from '../base/path-names.js';
import { Ev } from '../log/events.js';
import { hit } from '../log/paths.js';
import { remark } from '../log/remarks.js';
import { report } from '../log/report.js';
import { checkedInt } from '../memory/accessors.js';
import { Header } from '../memory/layouts.js';
import { List, ListNode } from '../memory/list.js';
import { nameOf } from '../memory/names.js';
import { bool, coreStruct, int, useAsView, words } from '../memory/struct.js';
import { deref, live, outermost, parentOf } from '../memory/views.js';
import { point } from '../sched/point.js';
import { Kref } from '../sync/kref.js';
import { Lock } from '../sync/lock.js';
import { kfreeRcu } from '../sync/rcu.js';
import { Spinlock } from '../sync/spinlock.js';
import { waitUntil, wakeWaiters } from '../sync/wait-queue.js';
import { type DmaFenceFunc, type DmaFenceOps, type FenceCallbacks, fenceCallbacks, fenceFunctions } from './ops.js';
import { dmaFenceBeginSignalling, dmaFenceEndSignalling, mightWaitForFence } from './signalling.js';

/** What links a callback to a fence. It must outlive the signal, or be removed first. */
export class DmaFenceCb extends coreStruct('dma_fence_cb', { function: int, link: ListNode }) {
  static {
    useAsView(this);
  }
}

const labelOf = (fence: DmaFence): number => i32[fence.$at + Header.label];

function callbacksOf(fence: DmaFence): FenceCallbacks<never> {
  return (
    fenceCallbacks.get(fence.ops) ??
    report(
      'api-misuse',
      'a fence was used before init',
      `${labelName(labelOf(fence))} needs init() before anything else.`,
    )
  );
}

function locked<T>(fence: DmaFence, action: () => T): T {
  callbacksOf(fence);
  fence.lock.lock();
  const result = action();
  fence.lock.unlock();
  return result;
}

/** With no scheduling point. */
export function hasSignalled(fence: DmaFence): boolean {
  live(fence);
  return atomic.load(fence.signalled) !== 0;
}

/** Needs the fence's lock. */
function signalLocked(fence: DmaFence): number {
  if (atomic.exchange(fence.signalled, 1) !== 0) return -EINVAL;
  hit(Path.fenceSignalled);
  if (settings.tracing)
    remark('fence', `${nameOf(fence)} signals${fence.error ? `, with ${errnoName(fence.error)}` : ''}`);
  for (let link = fence.callbacks.first; link; link = fence.callbacks.first) {
    const cb = parentOf<DmaFenceCb>(link);
    fence.callbacks.remove(link);
    fenceFunctions.get(cb.function)?.call(asDriver(), fence, cb);
  }
  wakeWaiters(fence.waiters);
  return 0;
}

/** Needs the fence's lock. Returns whether the signal is still to come. */
function enableLocked(fence: DmaFence): boolean {
  const first = !fence.enabled;
  fence.enabled = true;
  if (hasSignalled(fence)) return false;
  const { enableSignaling } = callbacksOf(fence);
  if (!first || !enableSignaling) return true;
  if (settings.tracing) remark('fence', `ask ${nameOf(fence)} to signal`);
  const isToCome = enableSignaling.call(asDriver(), fence);
  if (typeof isToCome !== 'boolean')
    report(
      'api-misuse',
      'enableSignaling returned the wrong thing',
      'It must return true, or false if the fence is done already.',
    );
  if (!isToCome) signalLocked(fence);
  return isToCome;
}

function destroy(fence: DmaFence): void {
  if (fence.callbacks.first) {
    report(
      'api-misuse',
      'a fence was released with callbacks pending',
      'They would never run. Whoever is to signal a fence must hold a reference until then.',
    );
  }
  const { release } = callbacksOf(fence);
  if (release) release.call(asDriver(), fence);
  else kfreeRcu(deref(outermost(fence.$ref)));
}

/** For hardware. `finish` runs in the same step as the signal, and returns the fence's error. */
export function signalFromDevice(fence: DmaFence, finish: () => number): void {
  locked(fence, () => {
    const error = finish();
    if (!hasSignalled(fence)) fence.error ||= error;
    signalLocked(fence);
  });
}

export class DmaFence extends coreStruct(
  'dma_fence',
  {
    ops: int,
    context: int,
    seqno: int,
    refcount: Kref,
    signalled: words(1),
    waiters: words(1),
    lock: Spinlock,
    // Guarded by `lock`.
    enabled: bool,
    error: int,
    callbacks: List,
  },
  { shows: ['context', 'seqno'] },
) {
  static {
    useAsView(this);
  }

  /** Gives it one reference. */
  init(ops: DmaFenceOps, context: number, seqno: number): void {
    if (!fenceCallbacks.has(ops?.id)) throw new TypeError('DmaFence.init needs the result of dmaFenceOps()');
    if (i32[this.refcount.word] > 0)
      report(
        'api-misuse',
        'a fence was initialised while in use',
        'Whoever still has a reference would see another fence.',
      );
    this.ops = i32[this.lock.$at + Lock.label] = ops.id;
    this.context = checkedInt(context);
    this.seqno = checkedInt(seqno);
    this.enabled = false;
    this.error = i32[this.signalled] = 0;
    this.refcount.init();
  }

  get(): this {
    callbacksOf(this);
    this.refcount.get();
    return this;
  }

  put(): void {
    callbacksOf(this);
    if (this.refcount.put()) destroy(this);
  }

  /** Runs the callbacks and wakes the waiters. Returns 0, or -EINVAL if it had signalled already. */
  signal(): number {
    const cookie = dmaFenceBeginSignalling();
    const result = locked(this, () => signalLocked(this));
    dmaFenceEndSignalling(cookie);
    return result;
  }

  /** Before the signal, with a negative errno. */
  setError(error: number): void {
    callbacksOf(this);
    if (hasSignalled(this) || !(checkedInt(error) < 0))
      report(
        'api-misuse',
        "a fence's error was set wrongly",
        'The error must be a negative errno, and be set before the signal.',
      );
    this.error = error;
  }

  /** Does not ask for the signal. */
  isSignaled(): boolean {
    callbacksOf(this);
    point(Ev.read, labelOf(this), 0);
    return hasSignalled(this);
  }

  /** 0 before the signal; then 1, or the error. */
  getStatus(): number {
    return locked(this, () => (hasSignalled(this) ? this.error || 1 : 0));
  }

  /** Asks for the signal without waiting for it. */
  enableSwSignaling(): void {
    locked(this, () => enableLocked(this));
  }

  /** Asks for the signal. Returns 0, or -ENOENT if it has come, and the callback will not run. */
  addCallback(cb: DmaFenceCb, run: DmaFenceFunc): number {
    if (!(cb instanceof DmaFenceCb) || !fenceFunctions.has(run?.id))
      throw new TypeError('addCallback needs a DmaFenceCb and the result of dmaFenceFunc()');
    return locked(this, () => {
      if (cb.link.linked)
        report(
          'api-misuse',
          'a fence callback was added twice',
          'Until it has run or been removed, a DmaFenceCb serves one fence.',
        );
      if (!enableLocked(this)) return -ENOENT;
      cb.function = run.id;
      this.callbacks.add(cb.link);
      return 0;
    });
  }

  /** Returns false if the callback has run. It is not running in either case. */
  removeCallback(cb: DmaFenceCb): boolean {
    if (!(cb instanceof DmaFenceCb)) throw new TypeError('removeCallback needs the DmaFenceCb that was added');
    return locked(this, () => {
      const { linked } = cb.link;
      if (linked) this.callbacks.remove(cb.link);
      return linked;
    });
  }

  /** Asks for the signal. Returns 0, or -ERESTARTSYS. The fence's own error is for `getStatus` to tell. */
  wait(interruptible: boolean = false): number {
    return Math.min(0, this.waitTimeout(interruptible, Infinity));
  }

  /** Returns the milliseconds left, which is at least 1; or 0 if the time ran out, or -ERESTARTSYS. */
  waitTimeout(interruptible: boolean, milliseconds: number): number {
    assertWaitArguments(interruptible, milliseconds);
    if (settings.tracing) remark('fence', `wait for ${nameOf(this)}`);
    mightWaitForFence();
    const deadline = now() + milliseconds * 1000;
    if (locked(this, () => enableLocked(this))) {
      hit(Path.fenceWait);
      waitUntil(this.waiters, labelOf(this), () => hasSignalled(this), { killable: interruptible, deadline });
      // Under the lock, so that the signaller has done with the fence before the waiter can free it.
      if (!locked(this, () => hasSignalled(this))) return now() >= deadline ? 0 : -ERESTARTSYS;
    }
    return Math.max(1, (deadline - now()) / 1000);
  }
}

export function assertWaitArguments(interruptible: boolean, milliseconds: number): void {
  if (typeof interruptible !== 'boolean' || typeof milliseconds !== 'number' || !(milliseconds >= 0))
    throw new TypeError('waitTimeout needs whether it is interruptible, and then milliseconds from 0 to Infinity');
}
