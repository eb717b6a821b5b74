// What each actor holds, as its record lists it.
import { i32 } from '../arena/arena.js';
import { Actor, actorAt } from '../base/layout.js';
import { naming, settled } from './naming.js';

export const enum Hold {
  exclusive,
  shared,
  spinning,
  /** A pseudo-lock or an open invalidation: nobody takes it, but others may wait for its end. */
  context,
}

export const enum Held {
  object,
  label,
  mode,
  since = 4,
  WORDS = 6,
}

export interface HeldLock {
  object: number;
  label: number;
  mode: Hold;
}

export function heldBy(id: number): HeldLock[] {
  const first = actorAt(id) + Actor.held;
  return Array.from({ length: i32[actorAt(id) + Actor.depth] }, (_, i) => {
    const at = first + i * Held.WORDS;
    return { object: i32[at + Held.object], label: i32[at + Held.label], mode: i32[at + Held.mode] };
  });
}

export function describeHold({ object, label, mode }: HeldLock): string {
  return settled(naming.at(object, label)) + (mode === Hold.shared ? ' (read)' : '');
}
