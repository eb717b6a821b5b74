// Selectively uniform random walk (Zhao et al., ASPLOS 2025): the next event on one chosen object goes to an actor
// drawn in proportion to the events it has left there; all else is random.
// Departures: the counts come from the previous run; the walk between those events takes strides; and actors that did
// the very same things there share one weight, since which of them goes first makes no difference.
import { i32, staticWords } from '../arena/arena.js';
import { Actor, actorAt, Limit } from '../base/layout.js';
import { behaviourOf, eventsOn, isProfiling, sharedKeys } from './profile.js';
import { randomWalk } from './random-walk.js';
import { choices, isReady, pendingKey, ready, type Strategy } from './strategy.js';

const object = staticWords(2);
/** The actor that takes the next event on the object, plus one. */
const intended = object + 1;

const remaining = (actor: number): number => actorAt(actor) + Actor.remaining;

const behaviours = staticWords(Limit.actors);

function weightOf(actor: number, count: number): number {
  let twins = 0;
  for (let i = 0; i < count; i++) if (i32[behaviours + ready[i]] === i32[behaviours + actor]) twins++;
  return i32[remaining(actor)] / twins;
}

function drawIntended(count: number): number {
  let chosen = -1;
  for (let i = 0, total = 0; i < count; i++) {
    if (i32[remaining(ready[i])] === 0) continue;
    const weight = weightOf(ready[i], count);
    if (choices.next() * (total += weight) < weight) chosen = ready[i];
  }
  return chosen;
}

export const surw: Strategy = {
  begin() {
    const keys = sharedKeys();
    i32[object] = keys.length > 0 ? choices.pick(keys) : -1;
    randomWalk.begin?.();
  },

  admit(actor) {
    i32[remaining(actor)] = i32[object] < 0 ? 0 : eventsOn(i32[object], actor);
    i32[behaviours + actor] = behaviourOf(actor);
    i32[intended] = 0;
  },

  choose(count) {
    if (!isReady(i32[intended] - 1, count)) i32[intended] = drawIntended(count) + 1;
    const favoured = i32[intended] - 1;
    if (favoured < 0) return randomWalk.choose(count);
    let allowed = 0;
    for (let i = 0; i < count; i++) {
      if (ready[i] === favoured || pendingKey(ready[i]) !== i32[object]) ready[allowed++] = ready[i];
    }
    return randomWalk.choose(allowed);
  },

  watches(actor) {
    return pendingKey(actor) === i32[object];
  },

  ran(actor) {
    if (pendingKey(actor) !== i32[object] || !isProfiling()) return;
    if (i32[remaining(actor)] > 0) i32[remaining(actor)]--;
    i32[intended] = 0;
  },
};
