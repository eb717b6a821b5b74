// Each actor sleeps on one word of its own. Opening a gate is a hint: the sleeper always rechecks why it waits.
import { availableParallelism } from 'node:os';
import { i32, staticWords } from '../arena/arena.js';
import { Actor, actorAt, Control } from '../base/layout.js';
import { cpu } from './cpu.js';

const enum Gate {
  shut,
  open,
  asleep,
}

export const MULTICORE = availableParallelism() > 1;
const MAX_SPINS = 20000;
const MIN_SPINS = 40;
const PROBE_EVERY = 64;

/** Only the latest actor to start waiting spins, so spinners never crowd out the one with work to do. */
const spinner = staticWords(1);
let spins = MAX_SPINS / 8;
let waits = 0;

export function openGate(id: number): void {
  const gate = actorAt(id) + Actor.gate;
  if (Atomics.exchange(i32, gate, Gate.open) === Gate.asleep) Atomics.notify(i32, gate);
}

function spinUntilOpen(gate: number, most: number): boolean {
  // Spinning pays only while the other thread has a core. Failures shorten it; a probe now and then finds out anew.
  const limit = Math.min(most, ++waits % PROBE_EVERY === 0 ? MAX_SPINS / 4 : spins);
  Atomics.store(i32, spinner, cpu.id);
  for (let i = 0; i < limit; i++) {
    if (Atomics.load(i32, gate) === Gate.open) {
      spins = Math.min(MAX_SPINS, Math.max(spins, 2 * i) + 200);
      return true;
    }
    if ((i & 15) === 15 && Atomics.load(i32, spinner) !== cpu.id && Atomics.load(i32, gate) !== Gate.open) return false;
  }
  spins = Math.max(MIN_SPINS, spins >> 1);
  return false;
}

/** Returns false if the time ran out first. */
export function awaitGate(milliseconds: number, mostSpins: number = MAX_SPINS): boolean {
  const gate = cpu.at + Actor.gate;
  const opened = MULTICORE && mostSpins > 0 && i32[Control.crowded] === 0 && spinUntilOpen(gate, mostSpins);
  if (!opened && Atomics.compareExchange(i32, gate, Gate.shut, Gate.asleep) === Gate.shut) {
    Atomics.wait(i32, gate, Gate.asleep, milliseconds);
  }
  return Atomics.exchange(i32, gate, Gate.shut) === Gate.open;
}
