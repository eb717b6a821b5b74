import { i32 } from '../arena/arena.js';
import { Control } from '../base/layout.js';
import { Halt } from './cpu.js';
import { openGate } from './gate.js';

export function isHalted(): boolean {
  return Atomics.load(i32, Control.halted) !== 0;
}

export function throwIfHalted(): void {
  if (isHalted()) throw new Halt();
}

export function actorCount(): number {
  return Atomics.load(i32, Control.actorCount);
}

export function haltEveryone(): void {
  Atomics.store(i32, Control.halted, 1);
  for (let id = actorCount() - 1; id >= 0; id--) openGate(id);
}
