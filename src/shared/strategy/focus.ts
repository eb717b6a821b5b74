// Most scheduling points are alike: switching at one or at the next gives the same run. So each run draws the kinds of
// point at which its strategy may pre-empt. That spends the choices where they differ, and saves context switches.
// Some runs have every kind in focus, so no schedule is out of reach.
import { i32, staticWords } from '../arena/arena.js';
import { Ev } from '../log/events.js';
import { contestedSteps } from './profile.js';
import { choices } from './strategy.js';

export const enum Grain {
  /** The start of an operation, or a touch of a page's contents. */
  memory,
  /** Taking a lock that sleeps. */
  lock,
  /** Page-table entries. */
  entry,
  /** Fields, counts, sequences, frees, the TLB, and unlocking. */
  state,
  spinlock,
  /** A driver's first step after it has dropped mmap_lock with the results of a range fault in hand. */
  window,
  COUNT,
}

const MEMORY = 1 << Grain.memory;
const LOCK = 1 << Grain.lock;
const WINDOW = 1 << Grain.window;
/** Of the runs of a program that has windows, those in which nothing is pre-empted before the first. */
const AMBUSH_CHANCE = 0.3;
const EVERYTHING = (1 << Grain.COUNT) - 1;
const FOCI = [
  MEMORY,
  MEMORY | LOCK,
  MEMORY | LOCK,
  MEMORY | LOCK | (1 << Grain.entry),
  MEMORY | LOCK | (1 << Grain.state),
  EVERYTHING,
];
/** A focus with fewer steps than this offers nothing to choose. */
const MIN_STEPS = 3;

const focus = staticWords(1);

export function grainOf(event: Ev): Grain {
  switch (event) {
    case Ev.cpuLoad:
    case Ev.cpuStore:
    case Ev.deviceLoad:
    case Ev.deviceStore:
      return Grain.memory;
    case Ev.lock:
    case Ev.lockShared:
    case Ev.trylock:
      return Grain.lock;
    case Ev.readPte:
    case Ev.writePte:
    case Ev.writeDevicePte:
    case Ev.deviceWalk:
      return Grain.entry;
    case Ev.spinLock:
    case Ev.spinUnlock:
      return Grain.spinlock;
    default:
      return Grain.state;
  }
}

export function drawFocus(): void {
  const drawn = choices.pick(FOCI);
  i32[focus] = contestedSteps(drawn) < MIN_STEPS ? EVERYTHING : drawn | WINDOW;
  if (contestedSteps(WINDOW) > 0 && choices.chance(AMBUSH_CHANCE)) i32[focus] = WINDOW;
}

/** From its first window on, an ambush may also switch between operations, so that the window can hold just one. */
export function widenFocusAt(grain: Grain): void {
  if (grain === Grain.window) i32[focus] |= MEMORY;
}

export function inFocus(grain: Grain): boolean {
  return (i32[focus] & (1 << grain)) !== 0;
}

/** How many choices the previous run would have had with this run's focus. */
export function expectedChoices(): number {
  return contestedSteps(i32[focus]);
}
