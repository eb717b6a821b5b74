// The one way to block: a futex on a word of the machine.
import { now } from '../actor/clock.js';
import { cpu, settings } from '../actor/cpu.js';
import { excuse } from '../actor/excuses.js';
import { openGate } from '../actor/gate.js';
import { actorCount } from '../actor/halt.js';
import { VIRTUAL } from '../actor/virtual-clock.js';
import { waitingFor, WaitMode } from '../actor/waits.js';
import { i32 } from '../arena/arena.js';
import { label } from '../arena/labels.js';
import { Actor, actorAt, ActorState } from '../base/layout.js';
import { Ev } from '../log/events.js';
import { hit, Path } from '../log/paths.js';
import { record } from '../log/trace.js';
import { controlledPark } from './controlled.js';
import { freePark, freeSleepUntil } from './free.js';
import { inject, Mishap } from './inject.js';
import { virtualSleepUntil, virtualWaitOn, virtualWake } from './virtual.js';

const TIME = label('time to pass');

/** Blocks if the word still holds `expected`. May return early, so callers loop. */
export function waitOn(
  word: number,
  expected: number,
  killable: boolean = false,
  deadline: number = Infinity,
  isTimer: boolean = false,
): void {
  const { at } = cpu;
  i32[at + Actor.waitWord] = word;
  i32[at + Actor.killable] = killable ? 1 : 0;
  if (VIRTUAL) return virtualWaitOn(word, expected, deadline);
  if (!settings.controlled) return freePark(word, expected, deadline);
  if (i32[word] !== expected || (killable && i32[at + Actor.signal] !== 0)) return;
  let state = ActorState.parked;
  if (deadline !== Infinity) state = isTimer || inject(Mishap.timeout, 4) ? ActorState.sleeping : ActorState.timed;
  if (settings.tracing)
    record(Ev.wait, i32[at + Actor.waitLabel], i32[at + Actor.waitObject], 0, i32[at + Actor.waitMode]);
  controlledPark(state, deadline);
  if (settings.tracing) record(Ev.resume, i32[at + Actor.waitLabel], 0, 0, 0);
}

function wakeIf(id: number, field: Actor, value: number): boolean {
  const at = actorAt(id);
  for (;;) {
    const state: ActorState = Atomics.load(i32, at + Actor.state);
    if (state <= ActorState.runnable || i32[at + field] !== value) return false;
    if (Atomics.compareExchange(i32, at + Actor.state, state, ActorState.runnable) === (state as number)) break;
  }
  if (VIRTUAL) virtualWake(id);
  else if (!settings.controlled) openGate(id);
  return true;
}

export function wakeActor(id: number, word: number): void {
  wakeIf(id, Actor.waitWord, word);
}

export function wakeAll(word: number): void {
  for (let id = actorCount() - 1; id >= 0; id--) wakeIf(id, Actor.waitWord, word);
}

/** In controlled mode all wake, so that who wins is the strategy's choice. */
export function wakeOne(word: number): void {
  if (settings.controlled) return wakeAll(word);
  const count = actorCount();
  for (let i = 1; i < count; i++) if (wakeIf((cpu.id + i) % count, Actor.waitWord, word)) return;
}

/**
 * Lets time pass without checking that sleeping is allowed: polling hardware does this too.
 * @opaque
 */
export function delayUntil(time: number): void {
  if (time <= now()) return;
  if (VIRTUAL) return virtualSleepUntil(time);
  if (!settings.controlled) return freeSleepUntil(time);
  i32[cpu.at + Actor.waitWord] = i32[cpu.at + Actor.killable] = 0;
  waitingFor(TIME, 0, WaitMode.event);
  if (settings.tracing) record(Ev.wait, TIME, 0, 0, WaitMode.event);
  controlledPark(ActorState.sleeping, time);
  if (settings.tracing) record(Ev.resume, TIME, 0, 0, 0);
}

/** Ends the actor's current operation at its next killable wait. */
export function sendFatalSignal(id: number): void {
  Atomics.store(i32, actorAt(id) + Actor.signal, 1);
  wakeIf(id, Actor.killable, 1);
}

export function fatalSignalPending(): boolean {
  const signal = cpu.at + Actor.signal;
  if (Atomics.load(i32, signal) === 0) {
    if (i32[cpu.at + Actor.busy] === 0 || !inject(Mishap.signal, 0.5)) return false;
    Atomics.store(i32, signal, 1);
  }
  hit(Path.fatalSignal);
  excuse();
  return true;
}
