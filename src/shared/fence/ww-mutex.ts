// The lock of a reservation. Linux runs that class as wait-die: a context that has locks, and meets an older holder,
// backs off. As with CONFIG_DEBUG_WW_MUTEX_SLOWPATH, it may also be told to with no rival at all.
import { settings } from '../actor/cpu.js';
import { Hold } from '../actor/holds.js';
import { rawLock, rawUnlock } from '../actor/raw-lock.js';
import { WaitMode } from '../actor/waits.js';
import { i32 } from '../arena/arena.js';
import { lockLabel } from '../arena/labels.js';
import { EALREADY, EDEADLK, EINTR } from '../base/errno.js';
import { Path } from '../base/path-names.js';
import { mightSleep, popHeld, pushHeld } from '../lockdep/held.js';
import { mightLock } from '../lockdep/lockdep.js';
import { Ev } from '../log/events.js';
import { hit } from '../log/paths.js';
import { answer } from '../log/remarks.js';
import { report } from '../log/report.js';
import { Header } from '../memory/layouts.js';
import { bool, coreStruct, int, words } from '../memory/struct.js';
import { live } from '../memory/views.js';
import { onNewRun } from '../sched/actors.js';
import { inject, Mishap } from '../sched/inject.js';
import { point } from '../sched/point.js';
import { waitUntil, wakeWaiters } from '../sync/wait-queue.js';
import { WwAcquireCtx, wwMisuse } from './ww-context.js';

/** All reservations are one lockdep class. */
export const RESERVATION = lockLabel('dma_resv');

/** The raw lock `guard` guards `held`, and `stamp`, which is that of the holder's context or 0. */
export class WwMutex extends coreStruct(
  'ww_mutex',
  { held: bool, guard: words(1), stamp: int, waiters: words(1) },
  {
    beforeFree(at) {
      if (i32[at + Header.WORDS] !== 0)
        report('use-after-free', 'dma_resv was freed while held', 'Its holder will unlock freed memory.');
    },
  },
) {}

/** The contexts under which this thread holds locks. */
const contexts = new Map<WwMutex, WwAcquireCtx>();
onNewRun(() => contexts.clear());

const enum Attempt {
  taken,
  mustWait,
  mustBackOff,
}

function attempt(mutex: WwMutex, ctx: WwAcquireCtx | null): Attempt {
  live(mutex);
  rawLock(mutex.guard);
  let result = Attempt.taken;
  if (mutex.held) {
    const yields = ctx !== null && ctx.acquired > 0 && mutex.stamp !== 0 && mutex.stamp < ctx.stamp;
    result = yields ? Attempt.mustBackOff : Attempt.mustWait;
  } else {
    mutex.held = true;
    mutex.stamp = ctx?.stamp ?? 0;
  }
  rawUnlock(mutex.guard);
  return result;
}

function nowHeld(mutex: WwMutex, ctx: WwAcquireCtx | null): void {
  if (settings.checks) pushHeld(mutex.$at, RESERVATION, Hold.exclusive);
  if (!ctx) return;
  ctx.acquired++;
  ctx.contended = 0;
  contexts.set(mutex, ctx);
  // Those that wait may now be behind an older context.
  wakeWaiters(mutex.waiters);
}

function checkContext(mutex: WwMutex, ctx: WwAcquireCtx): void {
  if (!(ctx instanceof WwAcquireCtx))
    throw new TypeError('a reservation is locked with the result of wwAcquireInit(), or null');
  ctx.assertLocking();
  if (ctx.contended === 0 || (ctx.contended === mutex.$ref && ctx.acquired === 0)) return;
  wwMisuse(
    'a context did not back off after -EDEADLK',
    'Unlock every reservation, and then take the one that gave -EDEADLK with lockSlow, before any other.',
  );
}

/** Returns 0, -EDEADLK, -EALREADY or -EINTR. */
export function wwLock(mutex: WwMutex, ctx: WwAcquireCtx | null, interruptible: boolean): number {
  point(Ev.lock, RESERVATION, 0);
  if (ctx !== null) checkContext(mutex, ctx);
  if (ctx !== null && contexts.get(mutex) === ctx) return -EALREADY;
  mightSleep();
  // The context makes several of one class safe.
  if (settings.checks) mightLock(RESERVATION, ctx !== null);
  let result = Attempt.mustBackOff;
  if (!(ctx !== null && ctx.acquired > 0 && inject(Mishap.backOff, 4))) {
    const settled = (): boolean => (result = attempt(mutex, ctx)) !== Attempt.mustWait;
    const options = { killable: interruptible, mode: WaitMode.exclusive, object: mutex.$at };
    if (!waitUntil(mutex.waiters, RESERVATION, settled, options)) return -EINTR;
  }
  if (ctx !== null && result === Attempt.mustBackOff) {
    hit(Path.reservationBackOff);
    ctx.contended = mutex.$ref;
    return answer('the lock of a reservation', -EDEADLK);
  }
  nowHeld(mutex, ctx);
  return 0;
}

export function wwTrylock(mutex: WwMutex): boolean {
  point(Ev.trylock, RESERVATION, 0);
  if (attempt(mutex, null) !== Attempt.taken) return false;
  nowHeld(mutex, null);
  return true;
}

export function wwUnlock(mutex: WwMutex): void {
  point(Ev.unlock, RESERVATION, 0);
  if (settings.checks) popHeld(live(mutex), RESERVATION, Hold.exclusive);
  const ctx = contexts.get(mutex);
  if (ctx) ctx.acquired--;
  contexts.delete(mutex);
  // All under the guard, since the next holder may free the lock.
  rawLock(mutex.guard);
  mutex.held = false;
  wakeWaiters(mutex.waiters);
  rawUnlock(mutex.guard);
}
