// How much is to be gained by pre-empting an actor at the step that it is about to take. A step is known by its
// operation, the driver's line and what it touches, so it is the same step in any program.
import { cpu } from '../actor/cpu.js';
import { i32 } from '../arena/arena.js';
import { Control } from '../base/layout.js';
import { Ev } from '../log/events.js';
import { About, aspectOf, doing, FULL_WEIGHT, known, placeOf } from './aims.js';

/** Past so many in one operation, steps inside the kernel only repeat themselves for other pages. */
const MOST_KERNEL_STEPS = 600;
/** The others are at each power of two after it. */
const FIRST_MILESTONE = 512;

/** This thread's step. `place` and `aspect` are set once it has been weighed. */
export const step = {
  event: Ev.read,
  label: 0,
  probe: 0,
  /** The driver has moved on since the last step. */
  isDrivers: false,
  followsUnlock: false,
  inWindow: false,
  place: 0,
  aspect: 0,
};

/** What this thread's operation has done before. */
const past = { run: -1, steps: 0, visits: new Map<number, number>() };

export function forgetSteps(): void {
  if (past.visits.size > 0) past.visits.clear();
  past.steps = step.probe = 0;
  past.run = i32[Control.runs];
  step.event = Ev.read;
}

/** How often this operation has been at the place, this time included. */
export function visit(place: number, event: number): number {
  if (past.run !== i32[Control.runs]) forgetSteps();
  const key = place * 32 + event;
  const times = (past.visits.get(key) ?? 0) + 1;
  past.visits.set(key, times);
  return times;
}

export function noteStep(event: Ev, label: number): void {
  if (past.run !== i32[Control.runs]) forgetSteps();
  step.followsUnlock = step.event === Ev.unlock || step.event === Ev.unlockShared;
  step.isDrivers = cpu.probe !== step.probe;
  step.inWindow = cpu.inWindow;
  step.probe = cpu.probe;
  step.event = event;
  step.label = label;
}

/** Inside the kernel, most steps are as good as their neighbours to a driver. */
function worthInKernel(): number {
  switch (step.event) {
    case Ev.lock:
    case Ev.lockShared:
    case Ev.trylock:
    case Ev.deviceLoad:
    case Ev.deviceStore:
    case Ev.deviceWalk:
      return 0.5;
    case Ev.readPte:
    case Ev.writePte:
    case Ev.writeDevicePte:
    case Ev.free:
      return 0.15;
    default:
      return step.followsUnlock ? 0.4 : 0.03;
  }
}

function worthOfStep(): number {
  if (step.inWindow) return 3;
  if (!step.isDrivers) return worthInKernel();
  return step.followsUnlock || step.event === Ev.lock ? 2 : 1;
}

/** Whether the step that has been weighed lies deep in a long operation, where little else has weight. */
export function isMilestone(): boolean {
  return past.steps >= FIRST_MILESTONE && (past.steps & (past.steps - 1)) === 0;
}

export function weighStep(): number {
  if (++past.steps > MOST_KERNEL_STEPS && !step.isDrivers && !isMilestone()) return 0;
  const worth = worthOfStep() * (cpu.spinDepth > 0 ? 0.3 : 1);
  step.place = placeOf(step.label);
  // The second round of a loop is a retry or another chunk, and so a step of its own. Later rounds fade.
  const times = visit(step.place, step.event);
  step.aspect = aspectOf(About.step, i32[doing + cpu.id], step.event, times > 1 ? 1 : 0);
  const tries = 1 + known(step.place, step.aspect);
  return Math.ceil((FULL_WEIGHT * worth) / (tries * Math.sqrt(tries) * (times > 1 ? times * (times - 1) : 1)));
}
