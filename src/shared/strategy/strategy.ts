import { i32, staticWords } from '../arena/arena.js';
import { Actor, actorAt, Limit } from '../base/layout.js';
import { Random } from '../base/random.js';
import type { Ev } from '../log/events.js';

/** A way to choose who runs. Any thread may call it, so it keeps its state in shared memory. */
export interface Strategy {
  /** Called before each run. */
  begin?: () => void;
  /** A new actor has started. */
  admit?: (actor: number) => void;
  /** This thread has come to a scheduling point. */
  sees?: (event: Ev, label: number) => void;
  /** Returns one of the first `count` actors in `ready`. */
  choose: (count: number) => number;
  /** The actor is about to take its step, whether or not there was a choice. */
  ran?: (actor: number) => void;
  /** Whether it wants to be asked at the actor's next step even if that is out of the run's focus. */
  watches?: (actor: number) => boolean;
}

/** The actors that can run, lowest first. */
export const ready = new Int32Array(Limit.actors);

export const choices = new Random(0, i32, staticWords(1));

export function isReady(actor: number, count: number): boolean {
  for (let i = 0; i < count; i++) if (ready[i] === actor) return true;
  return false;
}

/** The object that the actor is about to touch, or 0. */
export function pendingKey(actor: number): number {
  return i32[actorAt(actor) + Actor.key];
}

export function setPriority(actor: number, priority: number): void {
  i32[actorAt(actor) + Actor.priority] = priority;
}

export function drawPriority(actor: number): void {
  setPriority(actor, 1 + choices.below(2 ** 30));
}

export function highestPriority(count: number): number {
  let best = ready[0];
  for (let i = 1; i < count; i++) {
    if (i32[actorAt(ready[i]) + Actor.priority] > i32[actorAt(best) + Actor.priority]) best = ready[i];
  }
  return best;
}
