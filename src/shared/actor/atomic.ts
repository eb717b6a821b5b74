// Atomics on the arena, which become plain accesses while no other thread can be running: in controlled mode, and
// until a run starts its second actor. An Atomics call costs some six plain ones. Linux does the same on one CPU.
import { i32 } from '../arena/arena.js';
import { cpu } from './cpu.js';

export function load(word: number): number {
  return cpu.alone ? i32[word] : Atomics.load(i32, word);
}

export function store(word: number, value: number): void {
  if (cpu.alone) i32[word] = value;
  else Atomics.store(i32, word, value);
}

/** Like the two below, returns what the word held. */
export function exchange(word: number, value: number): number {
  if (!cpu.alone) return Atomics.exchange(i32, word, value);
  const old = i32[word];
  i32[word] = value;
  return old;
}

export function compareExchange(word: number, expected: number, value: number): number {
  if (!cpu.alone) return Atomics.compareExchange(i32, word, expected, value);
  const old = i32[word];
  if (old === expected) i32[word] = value;
  return old;
}

export function add(word: number, amount: number): number {
  if (!cpu.alone) return Atomics.add(i32, word, amount);
  const old = i32[word];
  i32[word] = old + amount;
  return old;
}
