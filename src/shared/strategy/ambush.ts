// A hunt's own strategy: an actor runs undisturbed up to one step of its operation, and there another runs one whole
// operation, or as much of it as it can. The step is drawn by weight, so those least tried come first. The steps ahead
// are not known, so the draw is a share of what such an operation has weighed before.
import { cpu } from '../actor/cpu.js';
import { i32, staticWords } from '../arena/arena.js';
import { Actor, ActorState, Limit } from '../base/layout.js';
import {
  About,
  addPromise,
  aspectOf,
  doing,
  FULL_WEIGHT,
  hasGivenAims,
  known,
  MOST_WEIGHT,
  spendGivenAim,
  takeAim,
  takeNote,
  withRival,
} from './aims.js';
import { forgetSteps, isMilestone, noteStep, step, weighStep } from './steps.js';
import { choices, highestPriority, ready, setPriority, type Strategy } from './strategy.js';

/** The weight of an operation that has not been seen yet. */
const FIRST_GUESS = 24 * FULL_WEIGHT;
/** That an intruder goes on to its next operation, and that the first thread of a group is the one to start. */
const STAY_CHANCE = 0.25;
const FIRST_STARTS = 0.7;
const GIVEN_CHANCE = 0.8;
const MILESTONE_CHANCE = 0.5;

/** How far ahead the next pre-emption may be, in operations. */
const enum Reach {
  soon = 0.2,
  first = 1,
  again = 2,
  /** While there are given aims to come. */
  far = 3,
}

/** For each actor: the weight of its operation so far, that at which it is pre-empted, and the whole that was expected. */
const walked = staticWords(Limit.actors);
const mark = staticWords(Limit.actors);
const expected = staticWords(Limit.actors);
const intrudes = staticWords(Limit.actors);
const clock = staticWords(1);
/** The kind of the first operation of the actor that is about to be spawned. */
const arriving = staticWords(1);

const raise = (actor: number): void => setPriority(actor, ++i32[clock]);
const lower = (actor: number): void => setPriority(actor, -++i32[clock]);
const toss = (actor: number): void => (choices.chance(0.5) ? raise(actor) : lower(actor));

/** An operation's code without its device, in 10 bits and never 0. */
const kindOf = (code: number): number => 1 + ((code & 63) | (((code >> 16) % 15) << 6));

/** Whether this run follows the strategy. */
export function isAmbush(): boolean {
  return i32[clock] !== 0;
}

/** The next actor is a thread whose first operation has this code. */
export function expectThread(code: number): void {
  if (!isAmbush()) return;
  i32[arriving] = kindOf(code);
  i32[intrudes + cpu.id] = 0;
  setPriority(cpu.id, 0);
}

function moveMark(actor: number, reach: Reach): void {
  const ahead = choices.next() * (hasGivenAims() ? Reach.far : reach) * i32[expected + actor];
  i32[mark + actor] = i32[walked + actor] + 1 + Math.floor(ahead);
}

function aimAt(actor: number, kind: number): void {
  if (i32[walked + actor] > 0) takeNote(0, aspectOf(About.weight, i32[doing + actor]), i32[walked + actor]);
  i32[walked + actor] = 0;
  i32[doing + actor] = kind;
  i32[expected + actor] = known(0, aspectOf(About.weight, kind)) || FIRST_GUESS;
  moveMark(actor, Reach.first);
}

/** Called as an actor starts an operation. */
export function beginOperation(code: number): void {
  if (!isAmbush()) return;
  cpu.probe = 0;
  forgetSteps();
  // A new thread's first operation is the one that it was let in for.
  if (i32[walked + cpu.id] === 0 && i32[doing + cpu.id] === kindOf(code)) return;
  aimAt(cpu.id, kindOf(code));
  if (i32[intrudes + cpu.id] === 0 || choices.chance(STAY_CHANCE)) return;
  i32[intrudes + cpu.id] = 0;
  lower(cpu.id);
}

function spring(count: number, isDue: boolean): void {
  let index = choices.below(count - 1);
  if (ready[index] >= cpu.id) index++;
  const rival = ready[index];
  const pair = withRival(step.aspect, i32[doing + rival]);
  // A pair that has been tried mostly gives way to a later step.
  if (!isDue && !choices.chance(Math.max(0.3, 1 / (1 + 2 * known(step.place, pair)))))
    return moveMark(cpu.id, Reach.soon);
  takeAim(step.place, step.aspect);
  takeNote(step.place, pair);
  moveMark(cpu.id, Reach.again);
  moveMark(rival, Reach.again);
  raise(rival);
  i32[intrudes + rival] = 1;
}

function walk(count: number): void {
  const { id } = cpu;
  const weight = weighStep();
  if (weight === 0) return;
  addPromise(weight);
  i32[walked + id] = Math.min(i32[walked + id] + weight, MOST_WEIGHT);
  const isGiven = spendGivenAim(step.place, step.aspect) && choices.chance(GIVEN_CHANCE);
  const isDue = isGiven || (isMilestone() && choices.chance(MILESTONE_CHANCE));
  if (isDue || i32[walked + id] >= i32[mark + id]) spring(count, isDue);
}

export const ambush: Strategy = {
  begin() {
    raise(0);
  },

  admit(actor) {
    const kind = i32[arriving];
    i32[arriving] = i32[intrudes + actor] = 0;
    aimAt(actor, kind);
    if (kind === 0) toss(actor);
    else if (choices.chance(FIRST_STARTS)) lower(actor);
    else raise(actor);
  },

  sees: noteStep,

  watches: () => true,

  choose(count) {
    const state: ActorState = i32[cpu.at + Actor.state];
    if (state !== ActorState.runnable) {
      if (state === ActorState.sleeping || i32[doing + cpu.id] === 0) toss(cpu.id);
    } else if (highestPriority(count) === cpu.id) walk(count);
    return highestPriority(count);
  },
};
