// Invalidating a device's TLB. A translation stays until someone has seen a fence at or after its own complete:
// a driver that has not looked cannot know that it is gone, so the checker does not depend on the host's timing.
import { advanceClock, advanceClockTo, now } from '../actor/clock.js';
import { settings } from '../actor/cpu.js';
import { excuse } from '../actor/excuses.js';
import { rawLock, rawUnlock } from '../actor/raw-lock.js';
import { i32 } from '../arena/arena.js';
import { label } from '../arena/labels.js';
import { EIO } from '../base/errno.js';
import { mightSleep } from '../lockdep/held.js';
import { Ev } from '../log/events.js';
import { rememberRange, Topic } from '../log/marks.js';
import { answer, remark } from '../log/remarks.js';
import { report } from '../log/report.js';
import { note } from '../log/trace.js';
import { nameOf } from '../memory/names.js';
import { coreStruct, int, long, ref, useAsView } from '../memory/struct.js';
import { inject, Mishap } from '../sched/inject.js';
import { point } from '../sched/point.js';
import { delayUntil } from '../sched/wait.js';
import { addressOfLine, dropLine, forEachLine } from './tlb-lines.js';
import { type Context, type Hardware, hardwareOf, TlbLine } from './types.js';

const TLB = label('the device TLB');

/** The fences of one submitted invalidation, one for each unit. The driver's lock, or its sole owner, guards it. */
export class TlbBatch extends coreStruct('tlb_batch', { units: int, fence: int, due: long }) {}

const allUnits = (): number => (1 << settings.tlbUnits) - 1;

function issue(context: Context, start: number, end: number, units: number): number {
  point(Ev.call, TLB, 0);
  rawLock(hardwareOf(context));
  const fence = ++context.lastFence;
  forEachLine(context, units, (line) => {
    if (addressOfLine(line) >= start && addressOfLine(line) < end) i32[line + TlbLine.doomedBy] ||= fence;
  });
  rawUnlock(hardwareOf(context));
  note(Ev.tlbSubmit, 0, start, end, (context.device as Hardware).id);
  if (settings.tracing && units !== allUnits())
    remark('api', `that is for the units of mask ${units}, and all would be ${allUnits()}`);
  rememberRange(
    Topic.translation,
    start,
    end,
    'in a TLB invalidation that missed a unit or was not waited for',
    context.$ref,
  );
  return fence;
}

/** Where steps take no time, so many polls wait out an invalidation. */
const INSTANT_POLLS = 2;

const dueTime = (): number => (settings.tlbLatency > 0 ? now() + settings.tlbLatency : 0);

/** Each unit completes its fences in order. */
function complete(context: Context, fence: number, units: number, due: number): void {
  if (due > 0) delayUntil(due);
  point(Ev.call, TLB, 0);
  rawLock(hardwareOf(context));
  forEachLine(context, units, (line) => {
    if (i32[line + TlbLine.doomedBy] !== 0 && i32[line + TlbLine.doomedBy] <= fence) dropLine(context, line);
  });
  rawUnlock(hardwareOf(context));
  note(Ev.tlbDone, 0, 0, 0, (context.device as Hardware).id);
}

function completeBatch(context: Context, batch: TlbBatch): void {
  if (batch.units === 0) return;
  complete(context, batch.fence, batch.units, batch.due);
  batch.units = 0;
}

export class DeviceTlb extends coreStruct('device_tlb', { context: ref<Context>() }) {
  static {
    useAsView(this);
  }

  /** How many units cache translations. Unit N is bit N of a mask. */
  get units(): number {
    return settings.tlbUnits;
  }

  /** Starts an invalidation. Returns 0, or -EIO having waited for what it issued and left the batch empty. */
  submit(batch: TlbBatch, start: number, end: number, units: number = allUnits()): number {
    const context = this.context as Context;
    if (batch.units !== 0)
      report('api-misuse', 'a TLB batch was reused in flight', 'Wait for a batch before submitting to it again.');
    const failing = inject(Mishap.tlbSubmit);
    // A failure comes at the last unit.
    const issued = units & (failing ? allUnits() >> 1 : allUnits());
    batch.units = issued;
    batch.fence = issue(context, start, end, issued);
    batch.due = dueTime();
    if (!failing) return 0;
    excuse();
    completeBatch(context, batch);
    return answer('tlb.submit', -EIO);
  }

  /**
   * Sleeps until the batch is done, and empties it.
   * @opaque
   */
  wait(batch: TlbBatch): void {
    mightSleep();
    completeBatch(this.context as Context, batch);
  }

  /** Whether the batch is done, without waiting. If so it is emptied. */
  poll(batch: TlbBatch): boolean {
    point(Ev.call, TLB, 0);
    if (batch.units !== 0 && batch.due > now()) {
      if (settings.instantSteps) advanceClock(settings.tlbLatency / INSTANT_POLLS);
      if (!settings.controlled || !inject(Mishap.earlyFence, 16)) return false;
      advanceClockTo(batch.due);
    }
    completeBatch(this.context as Context, batch);
    return true;
  }

  /** Empties the batch without waiting. Its translations last until a later fence is seen to complete. */
  abandon(batch: TlbBatch): void {
    if (settings.tracing) remark('api', `abandon ${nameOf(batch)} without waiting`);
    batch.units = 0;
  }

  /**
   * Invalidates and waits by polling the hardware, so it never fails and is allowed where sleeping is not.
   * @opaque
   */
  flush(start: number, end: number): void {
    const context = this.context as Context;
    complete(context, issue(context, start, end, allUnits()), allUnits(), dueTime());
  }
}
