// Virtual mode: the threads of free mode, one at a time, and the earliest clock runs next. A hand-over costs the host
// as much as a hundred steps, so an actor keeps the turn until it is `slack` ahead; but contended locks go by the clock.
import { cpu } from '../actor/cpu.js';
import { awaitGate, openGate } from '../actor/gate.js';
import { throwIfHalted } from '../actor/halt.js';
import { charge, clockOf, drawCost, isContending, moveClockTo, Price, resetClocks } from '../actor/virtual-clock.js';
import { WaitMode } from '../actor/waits.js';
import { f64, i32, ledgerWords } from '../arena/arena.js';
import { type Costs, DEFAULT_COSTS } from '../base/costs.js';
import { Actor, actorAt, ActorState, Control, Limit } from '../base/layout.js';
import { Ev } from '../log/events.js';
import { allowance, reportLivelock, totalProgress } from './progress.js';
import { stallWatch } from './stall.js';
import { reportDeadlock } from './wait-graph.js';

const enum Run {
  /** The earliest time at which an actor other than the running one is due. */
  rival,
  steps,
  /** Progress when it last changed, and the step and the time of that. */
  progress,
  progressStep,
  progressTime,
  hurried,
  DOUBLES,
}

const run = ledgerWords(2 * Run.DOUBLES) >> 1;
/** By actor: whether its last step was to take a spinlock. */
const spinning = ledgerWords(Limit.actors);

const PROGRESS_CHECK_STEPS = 64;
/** After so many allowances without progress the clocks hurry, and after twice as many it may be a livelock. */
const STALL_ALLOWANCES = 40;
/** The share of the stall so far that each check then adds: fine enough for a poll, and soon at seconds. */
const HURRY = 0.005;
/** Longer than the timeouts that drivers commonly retry under. */
const LIVELOCK_MICROSECONDS = 1e7;

const stateOf = (id: number): ActorState => i32[actorAt(id) + Actor.state];
const deadlineOf = (id: number): number => f64[(actorAt(id) + Actor.deadline) >> 1];

function priceOf(event: Ev): number {
  switch (event) {
    case Ev.lock:
    case Ev.trylock:
    case Ev.unlock:
    case Ev.lockShared:
    case Ev.unlockShared:
    case Ev.spinLock:
    case Ev.spinUnlock:
      return Price.lock;
    case Ev.deviceLoad:
    case Ev.deviceStore:
    case Ev.deviceWalk:
      return Price.device;
    case Ev.call:
    case Ev.free:
      return Price.call;
    default:
      return Price.access;
  }
}

export function beginVirtualRun(seed: number, costs: Costs = DEFAULT_COSTS): void {
  resetClocks(costs, seed);
  f64[run + Run.rival] = Infinity;
  Atomics.store(i32, Control.turnHolder, 0);
  // To the idle threads and the watchdog, all that matters is that actors take turns.
  Atomics.store(i32, Control.controlled, 1);
}

function dueTimeOf(id: number): number {
  if (stateOf(id) === ActorState.runnable) return clockOf(id);
  return stateOf(id) === ActorState.timed ? Math.max(clockOf(id), deadlineOf(id)) : Infinity;
}

/** Or -1 if none can run. Leaves the time of the next but one in `rival`. */
function earliest(): number {
  let first = -1;
  let firstTime = Infinity;
  let secondTime = Infinity;
  for (let id = 0, end = i32[Control.actorCount]; id < end; id++) {
    const time = dueTimeOf(id);
    secondTime = Math.min(secondTime, Math.max(time, firstTime));
    if (time >= firstTime) continue;
    first = id;
    firstTime = time;
  }
  f64[run + Run.rival] = secondTime;
  return first;
}

function chooseNext(): number {
  let next = earliest();
  if (next < 0 && stallWatch.rescue()) next = earliest();
  if (next < 0) reportDeadlock();
  moveClockTo(next, dueTimeOf(next));
  i32[actorAt(next) + Actor.state] = ActorState.runnable;
  return next;
}

function handOver(next: number): void {
  Atomics.store(i32, Control.turnHolder, next);
  openGate(next);
}

function yieldTurn(): void {
  const next = chooseNext();
  if (next === cpu.id) return;
  // The host's core is worth spinning on only for the actor that is next but one.
  const spins = dueTimeOf(cpu.id) <= f64[run + Run.rival] ? undefined : 0;
  handOver(next);
  do {
    throwIfHalted();
    awaitGate(Infinity, spins);
  } while (Atomics.load(i32, Control.turnHolder) !== cpu.id);
  throwIfHalted();
}

function countVirtualStep(): void {
  if (i32[Control.halted] !== 0) throwIfHalted();
  const steps = ++f64[run + Run.steps];
  if (steps % PROGRESS_CHECK_STEPS !== 0) return;
  i32[cpu.at + Actor.heartbeat]++;
  const progress = totalProgress();
  if (progress !== f64[run + Run.progress]) {
    f64[run + Run.progress] = progress;
    f64[run + Run.progressStep] = steps;
    f64[run + Run.progressTime] = clockOf(cpu.id);
  }
  const allowances = (steps - f64[run + Run.progressStep]) / allowance();
  if (allowances > 1) stallWatch.rescue();
  if (allowances < STALL_ALLOWANCES) return;
  const stalled = clockOf(cpu.id) - f64[run + Run.progressTime];
  if (allowances > 2 * STALL_ALLOWANCES && stalled > LIVELOCK_MICROSECONDS) reportLivelock();
  f64[run + Run.hurried] = 1;
  // All that can run, or the one that has been put ahead would only wait for the others to crawl up to it.
  for (let id = i32[Control.actorCount] - 1; id >= 0; id--)
    if (stateOf(id) === ActorState.runnable) moveClockTo(id, clockOf(id) + HURRY * stalled);
}

/** That keeps the time of a loop that waits for the clock, but stretches that of a long computation. */
export function wasHurried(): boolean {
  return f64[run + Run.hurried] !== 0;
}

export function virtualStep(event: Ev): void {
  cpu.fuel = 0;
  countVirtualStep();
  const price = priceOf(event);
  charge(price);
  i32[spinning + cpu.id] = event === Ev.spinLock ? 1 : 0;
  const slack = price === Price.lock && isContending() ? 0 : f64[Price.slack];
  if (clockOf(cpu.id) > f64[run + Run.rival] + slack) yieldTurn();
}

/** Until it is woken or its deadline comes. Meanwhile its clock shows when it began to wait. */
function virtualPark(deadline: number): void {
  countVirtualStep();
  f64[(cpu.at + Actor.deadline) >> 1] = deadline;
  i32[cpu.at + Actor.state] = deadline === Infinity ? ActorState.parked : ActorState.timed;
  yieldTurn();
}

export function virtualWaitOn(word: number, expected: number, deadline: number): void {
  const signalled = i32[cpu.at + Actor.killable] !== 0 && i32[cpu.at + Actor.signal] !== 0;
  if (i32[word] === expected && !signalled) virtualPark(deadline);
}

export function virtualSleepUntil(time: number): void {
  i32[cpu.at + Actor.waitWord] = i32[cpu.at + Actor.killable] = 0;
  virtualPark(time);
}

function makeDue(id: number, time: number): void {
  moveClockTo(id, time);
  f64[run + Run.rival] = Math.min(f64[run + Run.rival], clockOf(id));
}

/** For an actor that the running one has just made runnable. One that is still spinning only has to see the word. */
export function virtualWake(id: number): void {
  const isAwake = i32[spinning + id] !== 0 || clockOf(cpu.id) - clockOf(id) < f64[Price.spin];
  makeDue(id, Math.min(deadlineOf(id), clockOf(cpu.id) + drawCost(isAwake ? Price.transfer : Price.wake)));
}

export function virtualAdmit(id: number): void {
  makeDue(id, clockOf(cpu.id) + drawCost(Price.wake));
}

/** The actor's last act: after the hand-over its slot may be reused at once. */
export function virtualExit(): void {
  // If this leaves a deadlock, it has no part in it.
  i32[cpu.at + Actor.waitLabel] = i32[cpu.at + Actor.waitWord] = 0;
  i32[cpu.at + Actor.waitMode] = WaitMode.idle;
  i32[cpu.at + Actor.state] = ActorState.parked;
  const next = chooseNext();
  Atomics.store(i32, cpu.at + Actor.state, ActorState.idle);
  handOver(next);
}
