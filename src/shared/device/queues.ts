// Stopping and starting a context's work. Stops nest. The TLB keeps what it has.
import { settings } from '../actor/cpu.js';
import { rawLock, rawUnlock } from '../actor/raw-lock.js';
import { Ev } from '../log/events.js';
import { hit, Path } from '../log/paths.js';
import { remark } from '../log/remarks.js';
import { report } from '../log/report.js';
import { checkedInt } from '../memory/accessors.js';
import { ownerName } from '../memory/names.js';
import { coreStruct, ref, useAsView } from '../memory/struct.js';
import { point } from '../sched/point.js';
import { wakeWaiters } from '../sync/wait-queue.js';
import { cancelJobs, dropStop, pushJob } from './engine.js';
import type { Job } from './job.js';
import { type Context, hardwareOf, QUEUES } from './types.js';

const stopsOf = (stops: number): string => (stops === 0 ? 'they run' : `stop count ${stops}`);

export function stopContext(context: Context, byDriver: boolean): void {
  point(Ev.call, QUEUES, 0);
  rawLock(hardwareOf(context));
  context.stops++;
  context.stopCount++;
  if (byDriver) context.driverStops++;
  if (settings.tracing)
    remark(
      'queues',
      `stop the queues of ${ownerName(context)}: ${byDriver ? stopsOf(context.driverStops) : 'for good'}`,
    );
  rawUnlock(hardwareOf(context));
}

export class DeviceQueues extends coreStruct('device_queues', { context: ref<Context>() }) {
  static {
    useAsView(this);
  }

  /** On return no access is in flight, and none starts until the matching `start`. */
  stop(): void {
    hit(Path.queuesStopped);
    stopContext(this.context as Context, true);
  }

  /** From here on, every translation in the page table and the TLB must be right again. */
  start(): void {
    const context = this.context as Context;
    point(Ev.call, QUEUES, 0);
    rawLock(hardwareOf(context));
    if (settings.tracing)
      remark('queues', `start the queues of ${ownerName(context)}: ${stopsOf(context.driverStops - 1)}`);
    if (--context.driverStops < 0)
      report('api-misuse', 'queues were started but not stopped', 'Each start needs a stop before it.');
    dropStop(context);
    rawUnlock(hardwareOf(context));
    wakeWaiters(context.restarted);
  }

  /** Hands a job to the device, which runs them in this order. Never sleeps. Every translation must be right from here. */
  push(job: Job): void {
    pushJob(this.context as Context, job);
  }

  /** Makes the jobs that have been pushed end soon, with this error. They can run until their fences signal. */
  cancel(error: number): void {
    if (!(checkedInt(error) < 0)) throw new RangeError(`jobs are cancelled with a negative errno, not ${error}`);
    cancelJobs(this.context as Context, error);
  }
}
