// Makes a step of the hardware or of a checker indivisible. The simulated kernel cannot see these locks, and
// there is never a scheduling point or a spawn under one, so an actor that runs alone has no need of them.
import { i32 } from '../arena/arena.js';
import { cpu } from './cpu.js';
import { MULTICORE } from './gate.js';
import { throwIfHalted } from './halt.js';

const enum Raw {
  free,
  held,
  contended,
}

const SPINS = MULTICORE ? 200 : 0;
/** A holder that reports a finding never unlocks, so sleepers look for a halt this often. */
const HALT_POLL_MS = 20;

export function rawLock(word: number): void {
  if (!cpu.alone && Atomics.compareExchange(i32, word, Raw.free, Raw.held) !== Raw.free) rawLockSlowly(word);
}

function rawLockSlowly(word: number): void {
  for (let i = 0; i < SPINS; i++) {
    if (Atomics.load(i32, word) === Raw.free && Atomics.compareExchange(i32, word, Raw.free, Raw.held) === Raw.free)
      return;
  }
  while (Atomics.exchange(i32, word, Raw.contended) !== Raw.free) {
    throwIfHalted();
    Atomics.wait(i32, word, Raw.contended, HALT_POLL_MS);
  }
}

export function rawUnlock(word: number): void {
  if (!cpu.alone && Atomics.exchange(i32, word, Raw.free) === Raw.contended) Atomics.notify(i32, word, 1);
}
