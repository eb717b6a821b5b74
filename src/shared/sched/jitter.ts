// The delays that widen race windows in free mode. Most scheduling points lie in the kernel's loops over pages, where a
// delay finds little. So most delays come at the driver's lines, and most often at those that it seldom runs.
import { realNow } from '../actor/clock.js';
import { cpu, settings } from '../actor/cpu.js';
import { MULTICORE } from '../actor/gate.js';
import { actorCount } from '../actor/halt.js';
import { i32, ledgerWords } from '../arena/arena.js';
import { Actor, actorAt } from '../base/layout.js';
import { hitsBy, Path } from '../log/paths.js';

const PROBES_BETWEEN_LOOKS = 16;
/** The chance of a delay at a line is this, over the times that it has been looked at in the run. */
const FIRST_CHANCE = 1;
const LONGEST_LINGER_MICROSECONDS = 300;
/** That a delay in the kernel is a sleep, and that one in the driver wakes an actor who rests. */
const NAP_CHANCE = 0.08;
const CALL_CHANCE = 0.5;
/** After a delay, an actor has none for so many times as long. */
const WORK_PER_DELAY = 16;

const nap = new Int32Array(new SharedArrayBuffer(4));
/** Actors who rest sleep on this word. */
const standby = ledgerWords(1);
/** Set where only one actor works at a time, so that nothing would come inside a delay unless it were called. */
const alwaysCalls = ledgerWords(1);
/** By probe; some share a count. */
const looks = new Int32Array(1024);
let calmUntil = 0;

export function forgetDelays(): void {
  if (settings.jitter > 0) looks.fill(0);
  calmUntil = 0;
}

/** For an actor with nothing to do. Says whether it was called early, to run something inside another's delay. */
export function rest(milliseconds: number): boolean {
  return Atomics.wait(i32, standby, 0, milliseconds) === 'ok';
}

export function callInEveryDelay(): void {
  i32[alwaysCalls] = 1;
}

/** Nobody rests for the remainder of the run. */
export function endRests(): void {
  Atomics.store(i32, standby, 1);
  Atomics.notify(i32, standby);
}

export function spinUntil(time: number): void {
  while (realNow() < time);
}

/** Gives the core away, which is the only way to interleave on a single one. */
export function sleepFor(milliseconds: number): void {
  Atomics.wait(nap, 0, 0, milliseconds);
}

/** Goes up as an actor ends an operation, and by two as one blocks, which may well be on this one. */
function deedsOfOthers(): number {
  let deeds = 0;
  for (let id = actorCount() - 1; id >= 0; id--) deeds += hitsBy(id, Path.ops) + 2 * i32[actorAt(id) + Actor.parks];
  return deeds;
}

/** Long enough for a whole operation of another actor, however fast the host and the compiled code are. */
function linger(start: number): void {
  const { random } = cpu;
  const goal = deedsOfOthers() + 1 + random.below(3);
  const calls = i32[alwaysCalls] !== 0 || random.chance(CALL_CHANCE);
  const needsCore = (calls && Atomics.notify(i32, standby, 1) > 0) || !MULTICORE;
  while (deedsOfOthers() < goal && realNow() < start + LONGEST_LINGER_MICROSECONDS) if (needsCore) sleepFor(0.001);
}

/** Called at a point when the fuel or the probes have run out. */
export function jitter(): void {
  const { random } = cpu;
  const isDrivers = cpu.probesLeft <= 0;
  cpu.fuel = cpu.tank = random.below(2 * settings.jitter);
  if (isDrivers) cpu.probesLeft = 1 + random.below(PROBES_BETWEEN_LOOKS);
  if (isDrivers && !random.chance(FIRST_CHANCE / ++looks[cpu.probe % looks.length])) return;
  const start = realNow();
  if (start < calmUntil) return;
  if (isDrivers) linger(start);
  else if (random.chance(NAP_CHANCE)) sleepFor(0.001);
  else spinUntil(start + 2 ** (random.next() * 6 - 2));
  const end = realNow();
  // The host may have suspended it for much longer.
  calmUntil = end + WORK_PER_DELAY * Math.min(end - start, LONGEST_LINGER_MICROSECONDS);
}
