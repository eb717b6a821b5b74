// Partial order sampling (Yuan et al., CAV 2018): every pending event has a random priority, drawn again when
// an event that conflicts with it runs. Departure: an event on an object that no other actor touched in the
// previous run inherits its actor's priority, so private stretches do not dilute the choices that matter.
import { i32 } from '../arena/arena.js';
import { Actor, actorAt, Control } from '../base/layout.js';
import { isSharedBy } from './profile.js';
import { drawPriority, highestPriority, pendingKey, type Strategy } from './strategy.js';

const writes = (actor: number): boolean => i32[actorAt(actor) + Actor.writes] !== 0;

export const pos: Strategy = {
  admit: drawPriority,

  choose(count) {
    const chosen = highestPriority(count);
    const key = pendingKey(chosen);
    if (key === 0) {
      drawPriority(chosen);
      return chosen;
    }
    if (isSharedBy(key, chosen)) drawPriority(chosen);
    for (let other = i32[Control.actorCount] - 1; other >= 0; other--) {
      if (pendingKey(other) === key && (writes(other) || writes(chosen))) drawPriority(other);
    }
    return chosen;
  },
};
