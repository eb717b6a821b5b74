// What a driver prints. It goes straight to the main thread, and is no step of the run: it has no scheduling point and
// stays out of the event log, so it changes neither a schedule nor a digest.
import { parentPort, threadId } from 'node:worker_threads';
import { stepCount } from '../actor/clock.js';
import { cpu, settings } from '../actor/cpu.js';
import { isHalted } from '../actor/halt.js';
import { actorName } from '../actor/roles.js';
import { i32 } from '../arena/arena.js';
import { isLoading } from '../arena/labels.js';
import { Control } from '../base/layout.js';
import type { Printed } from '../base/printed.js';
import { tracePosition } from './remarks.js';
import { currentSite } from './site.js';

/** In characters. Past it, threads wait for stderr's reader. */
const MAX_BACKLOG = 1 << 16;

let printedAtLoad = 0;

/** A driver printed this. A line ends with \n; what has none is continued by the thread's next call. */
export function driverPrinted(text: string): void {
  for (let backlog: number; (backlog = Atomics.load(i32, Control.printBacklog)) > MAX_BACKLOG;)
    Atomics.wait(i32, Control.printBacklog, backlog);
  const message: Omit<Printed, 'number'> = { thread: threadId, text };
  if (isLoading()) message.nthAtLoad = ++printedAtLoad;
  else if (settings.tracing && !isHalted()) {
    const [run, after] = [i32[Control.runs], tracePosition()];
    message.place = { run, after, step: stepCount(), actor: actorName(cpu.id), site: currentSite() || undefined };
  }
  Atomics.add(i32, Control.printBacklog, text.length);
  parentPort?.postMessage({ ...message, number: Atomics.add(i32, Control.prints, 1) });
}

/** So that a loop that waits for a field still lets its writer run. */
const MAX_PEEKS = 1 << 20;

/**
 * Goes before the arguments of a call that prints. Their reads are then no scheduling points, up to the first step
 * that is more than a read. Returns what `endPeeking` needs.
 */
export function beginPeeking(): boolean {
  const outermost = cpu.peeks === 0;
  if (outermost && settings.controlled) cpu.peeks = MAX_PEEKS;
  return outermost;
}

export function endPeeking<T>(outermost: boolean, result: T): T {
  if (outermost) cpu.peeks = 0;
  return result;
}
