// Controlled mode: the same threads, one at a time. Whoever holds the turn makes the next decision, so all that
// is here is plain memory, ordered by the passing of the turn.
import { advanceClock, advanceClockTo, countStep, now, stepCount } from '../actor/clock.js';
import { cpu, settings } from '../actor/cpu.js';
import { awaitGate, openGate } from '../actor/gate.js';
import { throwIfHalted } from '../actor/halt.js';
import { WaitMode } from '../actor/waits.js';
import { f64, i32, ledgerWords } from '../arena/arena.js';
import { Actor, actorAt, ActorState, Control } from '../base/layout.js';
import { Ev, isWrite } from '../log/events.js';
import { record, resumeSites } from '../log/trace.js';
import { chooseFairly } from '../strategy/fair-tail.js';
import { drawFocus, Grain, grainOf, inFocus, widenFocusAt } from '../strategy/focus.js';
import { strategyAt } from '../strategy/index.js';
import { countEvent, isProfiling, keyOf } from '../strategy/profile.js';
import { choices, isReady, ready, type Strategy } from '../strategy/strategy.js';
import { Ending } from '../watch/journal.js';
import { forgetPast, WATCHED } from '../watch/state.js';
import { chooseExhaustively, endJournal, isExhaustive } from './exhaustive.js';
import { allowance, reportLivelock, totalProgress } from './progress.js';
import { hasScript, nextScripted, recordDecision, scheduleIsFull } from './schedule.js';
import { stallWatch } from './stall.js';
import { reportDeadlock } from './wait-graph.js';

const enum Turn {
  strategy,
  switches,
  /** The step at which progress was last seen, and how much of it. */
  progressStep,
  progress,
  inTail,
}

const turn = ledgerWords(16);
const STEP_MICROSECONDS = 0.1;
/** Fast enough that a loop waiting out a few seconds ends well before it is called a livelock. */
const TAIL_STEP_MICROSECONDS = 200;
const TAIL_ALLOWANCES = 24;
/** At most so many steps at the end of a livelock get source lines. */
const LAST_STEPS = 20000;
const PROGRESS_CHECK_MASK = 63;

export function beginControlledRun(strategy: number, seed: number): void {
  Atomics.store(i32, Control.turnHolder, 0);
  i32[turn + Turn.strategy] = strategy;
  choices.reseed(seed);
  drawFocus();
  strategyAt(strategy).begin?.();
  admit(0);
}

export function admit(id: number): void {
  i32[actorAt(id) + Actor.key] = 0;
  strategyAt(i32[turn + Turn.strategy]).admit?.(id);
}

export function holdsTurn(): boolean {
  return Atomics.load(i32, Control.turnHolder) === cpu.id;
}

export function inFairTail(): boolean {
  return i32[turn + Turn.inTail] !== 0;
}

export function switchCount(): number {
  return i32[turn + Turn.switches];
}

function watchProgress(steps: number): void {
  i32[cpu.at + Actor.heartbeat]++;
  const progress = totalProgress();
  if (progress !== i32[turn + Turn.progress]) {
    i32[turn + Turn.progress] = progress;
    i32[turn + Turn.progressStep] = steps;
  }
  const stalled = steps - i32[turn + Turn.progressStep];
  if (stalled > allowance() || scheduleIsFull()) i32[turn + Turn.inTail] = 1;
  if (WATCHED && inFairTail()) endJournal(Ending.stalled);
  if (stalled > allowance()) stallWatch.rescue();
  if (settings.tracing && stalled > TAIL_ALLOWANCES * allowance() - Math.min(allowance(), LAST_STEPS)) resumeSites();
  if (stalled > TAIL_ALLOWANCES * allowance()) reportLivelock();
}

const deadlineOf = (at: number): number => f64[(at + Actor.deadline) >> 1];

/**
 * Fills `ready` and returns how many it holds. A timeout that is not yet due runs only when nothing else can.
 * @unwatched
 */
function collectReady(): number {
  let count = 0;
  let earliest = -1;
  for (let id = 0, end = i32[Control.actorCount]; id < end; id++) {
    const at = actorAt(id);
    const state: ActorState = i32[at + Actor.state];
    if (state === ActorState.runnable || state === ActorState.sleeping) ready[count++] = id;
    else if (state !== ActorState.timed) continue;
    else if (deadlineOf(at) <= now()) ready[count++] = id;
    else if (earliest < 0 || deadlineOf(at) < deadlineOf(actorAt(earliest))) earliest = id;
  }
  if (count === 0 && earliest >= 0) ready[count++] = earliest;
  return count;
}

/** A script comes first. Past its end, or with none, the strategy chooses wherever the run's focus lets it. */
function choose(count: number, grain: Grain, mayGoOn: boolean): number {
  const strategy = strategyAt(i32[turn + Turn.strategy]);
  let next = hasScript() ? nextScripted((actor) => isReady(actor, count)) : -1;
  if (next < 0) {
    if (count === 1) next = ready[0];
    else if (mayGoOn && !inFocus(grain) && !strategy.watches?.(cpu.id)) next = cpu.id;
    else next = strategy.choose(count);
  }
  strategy.ran?.(next);
  countEvent(next, count > 1 || grain === Grain.window, grain);
  recordDecision(next);
  return next;
}

function decide(grain: Grain): number {
  const steps = countStep();
  if ((steps & PROGRESS_CHECK_MASK) === 0) watchProgress(steps);
  const count = collectReady() || (stallWatch.rescue() ? collectReady() : 0);
  if (count === 0) reportDeadlock();
  if (inFairTail()) advanceClock(TAIL_STEP_MICROSECONDS);
  else if (!settings.instantSteps) advanceClock(STEP_MICROSECONDS);
  const mayGoOn = i32[cpu.at + Actor.state] === (ActorState.runnable as number);
  let next: number;
  if (inFairTail()) next = chooseFairly(count);
  else next = WATCHED && isExhaustive() ? chooseExhaustively(steps, count, mayGoOn) : choose(count, grain, mayGoOn);
  const at = actorAt(next);
  if (i32[at + Actor.state] !== (ActorState.runnable as number)) {
    advanceClockTo(deadlineOf(at));
    i32[at + Actor.state] = ActorState.runnable;
  }
  return next;
}

function handOver(next: number): void {
  i32[turn + Turn.switches]++;
  Atomics.store(i32, Control.turnHolder, next);
  openGate(next);
}

function yieldTurn(grain: Grain): void {
  const next = decide(grain);
  if (next === cpu.id) return;
  handOver(next);
  do {
    throwIfHalted();
    awaitGate(Infinity);
  } while (!holdsTurn());
  throwIfHalted();
}

/**
 * Whether every other actor waits for this one, or has ended.
 * @unwatched
 */
function isUnrivalled(): boolean {
  for (let at = actorAt(i32[Control.actorCount] - 1); at >= actorAt(0); at -= Actor.WORDS) {
    const state: ActorState = i32[at + Actor.state];
    if (state !== ActorState.idle && state !== ActorState.parked && at !== cpu.at) return false;
  }
  return true;
}

/** Most steps leave nothing to decide. For those, this does all that `decide` would, or returns false. */
function goOnAlone(strategy: Strategy, grain: Grain): boolean {
  if (WATCHED || ((stepCount() + 1) & PROGRESS_CHECK_MASK) === 0 || inFairTail() || hasScript() || !isUnrivalled())
    return false;
  countStep();
  if (!settings.instantSteps) advanceClock(STEP_MICROSECONDS);
  strategy.ran?.(cpu.id);
  if (grain === Grain.window || isProfiling()) countEvent(cpu.id, grain === Grain.window, grain);
  recordDecision(cpu.id);
  return true;
}

export function controlledStep(event: Ev, label: number, detail: number): void {
  cpu.fuel = 0;
  if (i32[Control.halted] !== 0) throwIfHalted();
  if (cpu.peeks > 0) {
    cpu.peeks = event === Ev.read || event === Ev.readPte ? cpu.peeks - 1 : 0;
    if (cpu.peeks > 0) return;
  }
  cpu.afterStore?.();
  i32[cpu.at + Actor.key] = keyOf(label, detail);
  i32[cpu.at + Actor.writes] = isWrite(event) ? 1 : 0;
  const grain = cpu.inWindow ? Grain.window : cpu.startsOperation ? Grain.memory : grainOf(event);
  const strategy = strategyAt(i32[turn + Turn.strategy]);
  strategy.sees?.(event, label);
  cpu.startsOperation = cpu.inWindow = false;
  widenFocusAt(grain);
  if (!goOnAlone(strategy, grain)) yieldTurn(grain);
  if (settings.tracing) record(event, label, detail, 0, 0);
}

export function controlledPark(state: ActorState, deadline: number): void {
  throwIfHalted();
  f64[(cpu.at + Actor.deadline) >> 1] = deadline;
  i32[cpu.at + Actor.state] = state;
  i32[cpu.at + Actor.key] = 0;
  yieldTurn(Grain.memory);
}

/** The actor's last act: after the hand-over its slot may be reused at once. */
export function controlledExit(): void {
  // If this leaves a deadlock, it has no part in it.
  i32[cpu.at + Actor.waitLabel] = i32[cpu.at + Actor.waitWord] = 0;
  i32[cpu.at + Actor.waitMode] = WaitMode.idle;
  i32[cpu.at + Actor.state] = ActorState.parked;
  forgetPast();
  const next = decide(Grain.memory);
  Atomics.store(i32, cpu.at + Actor.state, ActorState.idle);
  handOver(next);
}
