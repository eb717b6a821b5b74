import { performance } from 'node:perf_hooks';
import { f64, i32, ledgerWords, staticWords } from '../arena/arena.js';
import { cpu, settings } from './cpu.js';
import { clockOf, VIRTUAL } from './virtual-clock.js';

export const CLOCK = staticWords(2);
const virtualTime = CLOCK >> 1;
const steps = ledgerWords(1);
// Gives every thread the same zero. A delay between the two readings lowers the result, so the greatest is right.
const origin = Math.max(
  ...Array.from({ length: 20 }, () => Number(process.hrtime.bigint()) / 1000 - performance.now() * 1000),
);

/** Microseconds; one clock for all in controlled mode, and the actor's own in virtual mode. */
export function now(): number {
  if (VIRTUAL) return clockOf(cpu.id);
  return settings.controlled ? f64[virtualTime] : realNow();
}

export function realNow(): number {
  return origin + performance.now() * 1000;
}

export function advanceClock(microseconds: number): void {
  f64[virtualTime] += microseconds;
}

export function advanceClockTo(time: number): void {
  if (time > f64[virtualTime]) f64[virtualTime] = time;
}

/** Controlled mode: how many decisions the scheduler has made in this run. */
export function stepCount(): number {
  return i32[steps];
}

export function countStep(): number {
  return ++i32[steps];
}
