// The rules on signalling, and the locks of reservations, for a C driver.
import { now } from '../../shared/actor/clock.js';
import { dmaFenceBeginSignalling, dmaFenceEndSignalling, mightWaitForFence } from '../../shared/fence/signalling.js';
import { assertBackedOff, type WwAcquireCtx, wwAcquireInit, wwMisuse } from '../../shared/fence/ww-context.js';
import { wwLock, WwMutex, wwTrylock, wwUnlock } from '../../shared/fence/ww-mutex.js';
import { onNewRun } from '../../shared/sched/actors.js';
import { cpuRelax } from '../../shared/sync/time.js';
import { placeOf } from './accesses.js';
import { BackedType } from './backing.js';

const MUTEXES = new BackedType(WwMutex);

/** This thread's, by address. */
const contexts = new Map<number, WwAcquireCtx>();
onNewRun(() => contexts.clear());

const contextAt = (at: number): WwAcquireCtx =>
  contexts.get(at) ??
  wwMisuse('an acquire context was used before init', 'It needs ww_acquire_init, by the task that uses it.');

/** These two are in the order of the runtime's resv.c. */
const MUTEX_STEPS: ((mutex: WwMutex, context: WwAcquireCtx | null) => number | boolean | void)[] = [
  (mutex, context) => wwLock(mutex, context, false),
  (mutex, context) => wwLock(mutex, context, true),
  wwTrylock,
  wwUnlock,
  (mutex) => (cpuRelax(), mutex.held),
];

const CONTEXT_STEPS: ((at: number) => unknown)[] = [
  (at) => contexts.set(at, wwAcquireInit()),
  (at) => contextAt(at).done(),
  (at) => contextAt(at).fini(),
  (at) => assertBackedOff(contextAt(at)),
];

export const fenceImports = {
  ml_begin_signalling: dmaFenceBeginSignalling,
  ml_end_signalling: (cookie: number): void => dmaFenceEndSignalling(cookie !== 0),
  ml_might_wait_for_fence: mightWaitForFence,
  ml_microseconds: now,
  ml_ww_context: (step: number, at: number): void => void CONTEXT_STEPS[step](at),

  ml_ww_mutex(step: number, map: number, context: number): number | boolean | void {
    const mutex = MUTEXES.find(map) ?? MUTEXES.make(map, () => `the reservation at ${placeOf(map)}`);
    return MUTEX_STEPS[step](mutex, context === 0 ? null : contextAt(context));
  },
};
