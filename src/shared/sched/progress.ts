// Livelock is judged in scheduling points, never in seconds, so a slow or busy host raises no alarm.
import { cpu } from '../actor/cpu.js';
import { i32, staticWords } from '../arena/arena.js';
import { Actor, actorAt, Control } from '../base/layout.js';
import { report } from '../log/report.js';

const BASE_ALLOWANCE = 2500;
const STEPS_PER_PAGE = 40;
const MAX_PAGES = 1 << 20;

const largestJob = staticWords(1);

/** Tells the livelock checker that this actor finished something that its program asked for. */
export function madeProgress(): void {
  madeBoundedProgress();
  cpu.reclaims = 0;
  cpu.furthestFault = -Infinity;
}

/** For a step of work that is sure to end, since the caller limits how often it happens. */
export function madeBoundedProgress(): void {
  i32[cpu.at + Actor.progress]++;
}

export function totalProgress(): number {
  let total = 0;
  // Not through `actorCount`: exhaustive search would take that for something that the actor has learnt.
  for (let id = i32[Control.actorCount] - 1; id >= 0; id--) total = (total + i32[actorAt(id) + Actor.progress]) | 0;
  return total;
}

/** Says that one step of progress may now need work on this many pages. */
export function expectWorkOn(pages: number): void {
  if (pages > i32[largestJob]) i32[largestJob] = Math.min(pages, MAX_PAGES);
}

/** Scheduling points after which the lack of progress is suspicious. */
export function allowance(): number {
  return BASE_ALLOWANCE + STEPS_PER_PAGE * i32[largestJob];
}

export function reportLivelock(): never {
  return report(
    'livelock',
    'an operation never finishes',
    'Nothing else was disturbing it, every actor had its turn and no failure was injected, yet it kept retrying.',
  );
}

export function pagesInPlay(): number {
  return i32[largestJob];
}
