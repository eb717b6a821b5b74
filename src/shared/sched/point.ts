import { cpu, settings } from '../actor/cpu.js';
import { VIRTUAL } from '../actor/virtual-clock.js';
import type { Ev } from '../log/events.js';
import { controlledStep } from './controlled.js';
import { freeStep } from './free.js';
import { virtualStep } from './virtual.js';

/**
 * A place where another actor may get in: called just before a shared access.
 * `label` names the lock or field; where it is 0, `detail` is the address concerned.
 */
export function point(event: Ev, label: number, detail: number): void {
  if (--cpu.fuel >= 0) return;
  if (settings.controlled) controlledStep(event, label, detail);
  else if (VIRTUAL) virtualStep(event);
  else freeStep();
}
