import { i32 } from '../arena/arena.js';
import { Control } from '../base/layout.js';
import { Halt } from './cpu.js';
import { openGate } from './gate.js';

export function isHalted(): boolean {
  return Atomics.load(i32, Control.halted) !== 0;
}

/** Stacks are dear, and only a finding has a use for them. */
const UNTRACED = Object.assign(new Halt(), { stack: undefined });
const ABANDONED = 2;

export function throwIfHalted(): void {
  if (isHalted()) throw i32[Control.halted] === ABANDONED ? UNTRACED : new Halt();
}

export function actorCount(): number {
  return Atomics.load(i32, Control.actorCount);
}

/** Ends a run that has nothing more to show, with no verdict. */
export function abandonRun(): never {
  haltEveryone(ABANDONED);
  throw UNTRACED;
}

export function haltEveryone(how: number = 1): void {
  Atomics.store(i32, Control.halted, how);
  for (let id = actorCount() - 1; id >= 0; id--) openGate(id);
}
