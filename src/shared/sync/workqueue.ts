// A driver's own workqueues, and the rule on who may flush which.
import { cpu, settings } from '../actor/cpu.js';
import { i32, staticWords } from '../arena/arena.js';
import { labelName } from '../arena/labels.js';
import { Actor } from '../base/layout.js';
import { mightSleep } from '../lockdep/held.js';
import { mightLock } from '../lockdep/lockdep.js';
import { isNoreclaimSection } from '../lockdep/noreclaim.js';
import { Ev } from '../log/events.js';
import { report } from '../log/report.js';
import { retell } from '../log/trace.js';
import { Header } from '../memory/layouts.js';
import { nameOf } from '../memory/names.js';
import { coreStruct, useAsView, words } from '../memory/struct.js';
import { live } from '../memory/views.js';
import { point } from '../sched/point.js';
import { awaitPool, inPool, Item, lastTicket, linkWhere, Queue, runnerWhere } from './kworkers.js';
import { hasDelayed } from './work-timers.js';

/** The queue has a rescuer, so reclaim may wait for its work. */
export const WQ_MEM_RECLAIM: number = Queue.memReclaim;
/** One item at a time, in order: alloc_ordered_workqueue. */
export const WQ_ORDERED: number = Queue.ordered;

/** Set by the first Workqueue.init. Until then the driver may not know of queues, and the system's stands for any. */
const hasQueues = staticWords(1);

export const noteQueues = (): void => void (i32[hasQueues] = 1);

export const flagsOf = (queue: number): number => queue && i32[queue + Queue.flags];
const queueName = (queue: number): string =>
  queue === 0 ? 'the system workqueue' : labelName(i32[queue + Header.label]);

/** Work with no rescuer may need memory to start, so nothing that reclaim depends on may flush it. */
export function checkFlush(queue: number): void {
  if (flagsOf(queue) & Queue.memReclaim || !settings.checks) return;
  const own = i32[cpu.at + Actor.workQueue];
  const reclaiming = cpu.inReclaim && (i32[hasQueues] !== 0 || isNoreclaimSection());
  if (!reclaiming && (flagsOf(own) & (Queue.memReclaim | Queue.legacy)) !== (Queue.memReclaim as number)) return;
  report(
    'api-misuse',
    `${reclaiming ? 'reclaim' : `work on ${queueName(own)}`} flushed ${queueName(queue)}, which lacks WQ_MEM_RECLAIM`,
    'Linux warns of this: that work may need memory before it can start. Queue it on a workqueue with WQ_MEM_RECLAIM.',
  );
}

function usableQueue(queue: Workqueue): number {
  if (!(queue instanceof Workqueue)) throw new TypeError("work is queued on a Workqueue, or with none on the system's");
  if (flagsOf(live(queue)) & Queue.usable) return queue.$at;
  return report(
    'api-misuse',
    'a workqueue was used before init or after destroy',
    `${queueName(queue.$at)} is not there.`,
  );
}

/** Needs the pool's lock. A queue that is being destroyed takes work only from its own. */
export function openQueue(queue: Workqueue | null): number {
  const at = queue === null ? 0 : usableQueue(queue);
  if (flagsOf(at) & Queue.draining && i32[cpu.at + Actor.workQueue] !== at)
    report(
      'api-misuse',
      'work was queued on a workqueue that is being destroyed',
      `Linux warns, and drops the work. Stop whatever queues on ${queueName(at)} before destroy().`,
    );
  return at;
}

function assertDestroyed(at: number): void {
  if (flagsOf(at) !== 0)
    report('leak', `the workqueue ${queueName(at)} leaked`, 'A workqueue needs destroy() before it is freed.');
}

/** Needs the pool's lock. Whether the queue has an item, queued or running, from no later than that ticket. */
function hasWork(queue: number, ticket: number): boolean {
  const isQueued = (at: number): boolean => i32[at + Item.queue] === queue && i32[at + Item.ticket] <= ticket;
  const isRunning = (at: number): boolean =>
    i32[at + Actor.workQueue] === queue && i32[at + Actor.workTicket] <= ticket;
  return i32[linkWhere(isQueued)] !== 0 || runnerWhere(isRunning) !== 0;
}

function flushQueue(queue: Workqueue, drains: boolean): void {
  mightSleep();
  const name = i32[queue.$at + Header.label];
  point(Ev.write, name, 0);
  if (settings.tracing) retell(`${drains ? 'destroy' : 'flush'} ${nameOf(queue)}`);
  const at = usableQueue(queue);
  mightLock(name);
  if (drains) inPool(() => (i32[at + Queue.flags] |= Queue.draining));
  const ticket = drains ? Infinity : inPool(lastTicket);
  if (inPool(() => hasWork(at, ticket))) checkFlush(at);
  awaitPool(name, () => !hasWork(at, ticket), { object: at });
}

export class Workqueue extends coreStruct(
  'workqueue',
  { flags: words(1) },
  { isLock: true, beforeFree: assertDestroyed },
) {
  static {
    useAsView(this);
  }

  /** `flags` is made of WQ_MEM_RECLAIM and WQ_ORDERED. */
  init(flags: number = 0): void {
    if (!Number.isInteger(flags) || flags & ~(WQ_MEM_RECLAIM | WQ_ORDERED))
      throw new RangeError(`a workqueue's flags are WQ_MEM_RECLAIM and WQ_ORDERED, not ${String(flags)}`);
    assertDestroyed(live(this));
    i32[this.flags] = flags | Queue.usable;
    noteQueues();
  }

  /** Waits for all that has been queued so far, but not for work that is still delayed. */
  flush(): void {
    flushQueue(this, false);
  }

  /** Waits until it is empty, work that its work queues included. */
  destroy(): void {
    flushQueue(this, true);
    // Only a timer can have queued anything since.
    const delayed = inPool(() => hasDelayed(this.$at) || hasWork(this.$at, Infinity));
    if (delayed)
      report(
        'use-after-free',
        `${queueName(this.$at)} was destroyed with work still delayed`,
        'Its timer would queue it on freed memory. Cancel or flush delayed work first.',
      );
    i32[this.flags] = 0;
  }
}
