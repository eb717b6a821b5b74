import { cpu, settings } from '../actor/cpu.js';
import { f64, i32, staticWords } from '../arena/arena.js';
import { label } from '../arena/labels.js';
import { Actor, Limit } from '../base/layout.js';
import { Ev } from '../log/events.js';
import { hit, Path } from '../log/paths.js';
import { note } from '../log/trace.js';
import { isAmbush } from '../strategy/ambush.js';
import { aimsMishap } from '../strategy/mishaps.js';
import { choices } from '../strategy/strategy.js';
import { inFairTail } from './controlled.js';
import { failureCount, recordFailure, scriptFails } from './schedule.js';

/** Things that may happen to an actor at any time on a real machine. */
export const Mishap = {
  allocation: label('the allocation fails'),
  reclaim: label('the allocation enters reclaim'),
  tlbSubmit: label('the TLB submit fails'),
  signal: label('a fatal signal arrives'),
  timeout: label('time runs out'),
  dmaMap: label('the DMA mapping fails'),
  backOff: label('the lock makes its context back off'),
  earlyFence: label('the fence completes early'),
};

const controlledRate = staticWords(2) >> 1;

export function setControlledFailureRate(rate: number): void {
  f64[controlledRate] = rate;
}

function drawn(mishap: number, weight: number, rate: number): boolean {
  return isAmbush() ? aimsMishap(mishap, weight, rate > 0) : rate > 0 && choices.chance(rate);
}

function chosen(mishap: number, weight: number): boolean {
  if (!settings.controlled) return settings.failureRate > 0 && cpu.random.chance(settings.failureRate * weight);
  if (inFairTail()) return false;
  const chance = i32[cpu.at + Actor.chances]++;
  const rate = failureCount() < (Limit.injections as number) ? f64[controlledRate] * weight : 0;
  if (!scriptFails(cpu.id, chance) && !drawn(mishap, weight, rate)) return false;
  recordFailure(cpu.id, chance);
  return true;
}

/** Asks the scheduler whether the mishap happens here. `weight` scales how likely it is. */
export function inject(mishap: number, weight: number = 1): boolean {
  if (!chosen(mishap, weight)) return false;
  hit(Path.injectedFailure);
  note(Ev.inject, mishap);
  return true;
}
