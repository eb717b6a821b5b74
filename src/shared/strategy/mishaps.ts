// Which mishaps an ambush injects. Each place gets one soon after it is first reached, and then ever more rarely, as
// syzkaller fails each allocation of a call that reached something new.
import { cpu } from '../actor/cpu.js';
import { i32 } from '../arena/arena.js';
import { About, addPromise, aspectOf, doing, FULL_WEIGHT, known, placeOf, spendGivenAim, takeAim } from './aims.js';
import { visit } from './steps.js';
import { choices } from './strategy.js';

const FIRST_CHANCE = 0.6;
const GIVEN_CHANCE = 0.8;
/** What a place that has never failed promises, in steps that have never been pre-empted. */
const PROMISE = 4;
/** No event has this number. */
const NO_EVENT = 31;

/** `weight` scales how likely the mishap is. Where the run may have none, the place still counts as one to come back to. */
export function aimsMishap(mishap: number, weight: number, mayHappen: boolean): boolean {
  const place = placeOf(mishap);
  // Failing the second or a later one of a loop leaves more to undo than failing the first.
  const times = visit(place, NO_EVENT);
  const aspect = aspectOf(About.mishap, i32[doing + cpu.id], 0, Math.min(times, 3));
  const tries = 1 + known(place, aspect);
  const chance = Math.min(FIRST_CHANCE, (FIRST_CHANCE * weight) / tries) / Math.max(1, times - 2);
  if (mayHappen && choices.chance(spendGivenAim(place, aspect) ? GIVEN_CHANCE : chance)) {
    takeAim(place, aspect);
    return true;
  }
  if (times <= 3 && tries <= 2) addPromise((PROMISE * FULL_WEIGHT) / tries);
  return false;
}
