// Free mode: actors run in parallel.
import { realNow } from '../actor/clock.js';
import { cpu, settings } from '../actor/cpu.js';
import { awaitGate } from '../actor/gate.js';
import { actorCount, throwIfHalted } from '../actor/halt.js';
import { f64, i32 } from '../arena/arena.js';
import { Actor, actorAt, ActorState } from '../base/layout.js';
import { jitter, sleepFor, spinUntil } from './jitter.js';
import { allowance, reportLivelock, totalProgress } from './progress.js';
import { stallWatch } from './stall.js';
import { reportDeadlock } from './wait-graph.js';

const QUIET_TANK = 2048;
const DEADLOCK_POLL_MS = 50;
const PARK_SPINS = 3000;
/** Longer than the one-second timeouts that drivers commonly retry under. */
const LIVELOCK_MIN_MICROSECONDS = 2e6;
const LIVELOCK_ALLOWANCES = 40;
const POINTS_PER_SLEEP = 500;
/** A timed sleep overshoots by about this much, so shorter waits spin. */
const TIMER_SLACK_MICROSECONDS = 60;

let progressSeen = -1;
let stalledSince = 0;

function isBlocked(at: number): boolean {
  const state: ActorState = Atomics.load(i32, at + Actor.state);
  return state === ActorState.idle || state === ActorState.parked;
}

function burn(points: number): void {
  i32[cpu.at + Actor.heartbeat]++;
  const burnt = (i32[cpu.at + Actor.burnt] = Math.min(i32[cpu.at + Actor.burnt] + points, 2 ** 31 - 1));
  if (burnt < allowance()) return;
  const progress = totalProgress();
  if (progress !== progressSeen) {
    progressSeen = progress;
    stalledSince = realNow();
    i32[cpu.at + Actor.burnt] = 0;
    return;
  }
  if (stallWatch.rescue() || !settings.checks || realNow() - stalledSince < LIVELOCK_MIN_MICROSECONDS) return;
  const limit = Math.min(LIVELOCK_ALLOWANCES * allowance(), 2 ** 31 - 1);
  for (let id = actorCount() - 1; id >= 0; id--) {
    if (!isBlocked(actorAt(id)) && i32[actorAt(id) + Actor.burnt] < limit) return;
  }
  reportLivelock();
}

export function forgetStall(): void {
  progressSeen = -1;
}

export function freeStep(): void {
  throwIfHalted();
  burn(cpu.tank + 1);
  if (settings.jitter > 0) jitter();
  else cpu.fuel = cpu.tank = QUIET_TANK;
}

/** Non-zero, and the same on a later call, only if every actor stayed parked in between. */
function parkedFingerprint(): number {
  let sum = 1;
  for (let id = actorCount() - 1; id >= 0; id--) {
    if (!isBlocked(actorAt(id))) return 0;
    sum += Atomics.load(i32, actorAt(id) + Actor.parks) >>> 0;
  }
  return sum;
}

export function freePark(word: number, expected: number, deadline: number): void {
  const state = cpu.at + Actor.state;
  const parked = deadline === Infinity ? ActorState.parked : ActorState.timed;
  f64[(cpu.at + Actor.deadline) >> 1] = deadline;
  Atomics.add(i32, cpu.at + Actor.parks, 1);
  // Publish first, then look: a waker changes the word first, then looks for us.
  Atomics.store(i32, state, ActorState.parking);
  const signalled = i32[cpu.at + Actor.killable] !== 0 && Atomics.load(i32, cpu.at + Actor.signal) !== 0;
  if (!signalled && Atomics.load(i32, word) === expected)
    Atomics.compareExchange(i32, state, ActorState.parking, parked);

  for (let spins = PARK_SPINS; Atomics.load(i32, state) === (parked as number); spins = 0) {
    throwIfHalted();
    const left = deadline === Infinity ? Infinity : (deadline - realNow()) / 1000;
    if (left <= 0) break;
    if (awaitGate(Math.min(left, DEADLOCK_POLL_MS), spins)) continue;
    const before = parkedFingerprint();
    if (before !== 0 && before === parkedFingerprint() && !stallWatch.rescue() && before === parkedFingerprint())
      reportDeadlock();
  }
  Atomics.store(i32, state, ActorState.runnable);
  if (deadline !== Infinity) burn(POINTS_PER_SLEEP);
}

export function freeSleepUntil(time: number): void {
  const length = time - realNow();
  for (let left = length; left > TIMER_SLACK_MICROSECONDS; left = time - realNow()) {
    throwIfHalted();
    i32[cpu.at + Actor.heartbeat]++;
    sleepFor(Math.min((left - TIMER_SLACK_MICROSECONDS) / 1000, DEADLOCK_POLL_MS));
  }
  spinUntil(time);
  // A driver that sleeps in a loop must be caught in fair time, but the machine's own latencies are honest work.
  burn(
    length > Math.max(settings.tlbLatency, settings.ioLatency, settings.uffdLatency)
      ? Math.min(length / 10, POINTS_PER_SLEEP) | 0
      : 1,
  );
}
