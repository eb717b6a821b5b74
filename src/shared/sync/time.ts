// Time as drivers see it.
import { advanceClock, now } from '../actor/clock.js';
import { settings } from '../actor/cpu.js';
import { VIRTUAL } from '../actor/virtual-clock.js';
import { label } from '../arena/labels.js';
import { mightSleep } from '../lockdep/held.js';
import { Ev } from '../log/events.js';
import { inject, Mishap } from '../sched/inject.js';
import { point } from '../sched/point.js';
import { delayUntil } from '../sched/wait.js';

const RELAX = label('cpu_relax');
/** So that a loop which polls the virtual clock gets somewhere. */
const READING_MICROSECONDS = 20;
/** Where steps take no time, so that such a loop has few rounds. Linux's clock may jump by a whole tick, which is more. */
const INSTANT_READING_MICROSECONDS = 500;
const LONG_STALL_MICROSECONDS = 5e6;

/** Milliseconds since some fixed moment, with a fraction. */
export function jiffies(): number {
  const reading = settings.instantSteps ? INSTANT_READING_MICROSECONDS : READING_MICROSECONDS;
  if (settings.controlled) advanceClock(inject(Mishap.timeout) ? LONG_STALL_MICROSECONDS : reading);
  else if (VIRTUAL) cpuRelax();
  return now() / 1000;
}

export function usleep(microseconds: number): void {
  mightSleep();
  if (!Number.isFinite(microseconds) || microseconds < 0) throw new RangeError(`cannot sleep for ${microseconds} µs`);
  if (microseconds > 0) delayUntil(now() + microseconds);
}

export function msleep(milliseconds: number): void {
  usleep(milliseconds * 1000);
}

/** A scheduling point for a loop that has no other. */
export function cpuRelax(): void {
  point(Ev.call, RELAX, 0);
}
