// Stopping and starting a context's work. Stops nest. The TLB keeps what it has.
import { settings } from '../actor/cpu.js';
import { rawLock, rawUnlock } from '../actor/raw-lock.js';
import { label } from '../arena/labels.js';
import { Ev } from '../log/events.js';
import { hit, Path } from '../log/paths.js';
import { remark } from '../log/remarks.js';
import { report } from '../log/report.js';
import { ownerName } from '../memory/names.js';
import { coreStruct, ref, useAsView } from '../memory/struct.js';
import { point } from '../sched/point.js';
import { wakeWaiters } from '../sync/wait-queue.js';
import { type Context, hardwareOf } from './types.js';
import { translationWatch } from './watch.js';

export const QUEUES = label("the device's queues");

const stopsOf = (stops: number): string => (stops === 0 ? 'they run' : `stop count ${stops}`);

export function stopContext(context: Context): void {
  point(Ev.call, QUEUES, 0);
  rawLock(hardwareOf(context));
  context.stops++;
  if (settings.tracing) remark('queues', `stop the queues of ${ownerName(context)}: ${stopsOf(context.stops)}`);
  rawUnlock(hardwareOf(context));
}

export class DeviceQueues extends coreStruct('device_queues', { context: ref<Context>() }) {
  static {
    useAsView(this);
  }

  /** On return no access is in flight, and none starts until the matching `start`. */
  stop(): void {
    hit(Path.queuesStopped);
    stopContext(this.context as Context);
  }

  /** From here on, every translation in the page table and the TLB must be right again. */
  start(): void {
    const context = this.context as Context;
    point(Ev.call, QUEUES, 0);
    rawLock(hardwareOf(context));
    if (settings.tracing) remark('queues', `start the queues of ${ownerName(context)}: ${stopsOf(context.stops - 1)}`);
    if (--context.stops < 0)
      report('api-misuse', 'queues were started but not stopped', 'Each start needs a stop before it.');
    if (settings.checks) translationWatch.started(context);
    rawUnlock(hardwareOf(context));
    wakeWaiters(context.restarted);
  }
}
