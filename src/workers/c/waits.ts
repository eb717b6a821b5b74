// A C driver's sleeps and completions.
import { now } from '../../shared/actor/clock.js';
import { cpu } from '../../shared/actor/cpu.js';
import { staticWords } from '../../shared/arena/arena.js';
import { label } from '../../shared/arena/labels.js';
import { ERESTARTSYS } from '../../shared/base/errno.js';
import { Limit } from '../../shared/base/layout.js';
import { mightSleep } from '../../shared/lockdep/held.js';
import { onNewRun } from '../../shared/sched/actors.js';
import { awaitCompletion, Completion, pollCompletion } from '../../shared/sync/completion.js';
import { cpuRelax } from '../../shared/sync/time.js';
import { waitUntil, wakeWaiters } from '../../shared/sync/wait-queue.js';
import { placeOf } from './accesses.js';
import { BackedType } from './backing.js';
import { classOf } from './classes.js';
import { cWords } from './memory.js';

const COMPLETIONS = new BackedType(Completion);
const WAKE_UP = label('a wake-up');
/** By actor. */
const wakeups = staticWords(Limit.actors);

/** What this thread has prepared to wait for. */
let awaited = WAKE_UP;
onNewRun(() => (awaited = WAKE_UP));

/** In the order of the runtime's wait.c. */
const COMPLETION_STEPS: ((completion: Completion) => boolean | void)[] = [
  (completion) => completion.complete(),
  (completion) => completion.completeAll(),
  (completion) => completion.reinit(),
  (completion) => pollCompletion(completion, true),
  (completion) => pollCompletion(completion, false),
];

const completionAt = (at: number): Completion =>
  COMPLETIONS.find(at) ?? COMPLETIONS.make(at, () => `the completion at ${placeOf(at)}`);

/** A task that is no longer TASK_RUNNING would lose that in a nested sleep. */
function setPrepared(prepared: boolean): void {
  cpu.atomicDepth += Number(prepared) - Number(cpu.inWaitCondition);
  cpu.inWaitCondition = prepared;
}

export const waitImports = {
  ml_prepare_wait(prepared: number, key: number, name: number): void {
    setPrepared(prepared !== 0);
    awaited = key === 0 ? WAKE_UP : classOf(key, name);
  },

  /** Until the task's state, at that address, is TASK_RUNNING. Returns the milliseconds left. */
  ml_schedule(state: number, killable: number, milliseconds: number): number {
    setPrepared(false);
    mightSleep();
    cpuRelax();
    const deadline = now() + milliseconds * 1000;
    const options = { killable: killable !== 0, deadline, isTimer: awaited === WAKE_UP };
    waitUntil(wakeups + cpu.id, awaited, () => Atomics.load(cWords, state >> 2) === 0, options);
    return Math.max(0, (deadline - now()) / 1000);
  },

  ml_wake_task: (actor: number): void => wakeWaiters(wakeups + actor),
  ml_completion: (at: number, step: number): boolean | void => COMPLETION_STEPS[step](completionAt(at)),

  /** Returns the milliseconds left, which is above 0; or 0 if the time ran out, or -ERESTARTSYS. */
  ml_await_completion(at: number, killable: number, milliseconds: number): number {
    const deadline = now() + milliseconds * 1000;
    if (awaitCompletion(completionAt(at), { killable: killable !== 0, deadline }))
      return Math.max(Number.EPSILON, (deadline - now()) / 1000);
    return now() >= deadline ? 0 : -ERESTARTSYS;
  },
};
