// What each actor waits for, as its record has it.
import { i32 } from '../arena/arena.js';
import { labelName } from '../arena/labels.js';
import { Actor, actorAt, ActorState } from '../base/layout.js';
import { cpu } from './cpu.js';
import { naming, settled } from './naming.js';

export const fieldOf = (id: number, name: Actor): number => i32[actorAt(id) + name];
export const modeOf = (id: number): WaitMode => fieldOf(id, Actor.waitMode);
export const awaited = (id: number): string => labelName(fieldOf(id, Actor.waitLabel));

export function isWaiting(id: number): boolean {
  return fieldOf(id, Actor.state) >= (ActorState.parked as number);
}

export function describeWait(id: number): string {
  const name = settled(naming.at(fieldOf(id, Actor.waitObject), fieldOf(id, Actor.waitLabel)));
  return name + (modeOf(id) === WaitMode.shared ? ' (read)' : modeOf(id) === WaitMode.writer ? ' (write)' : '');
}

export const enum WaitMode {
  exclusive,
  shared,
  /** For the write side of an rwsem. */
  writer,
  /** For something to happen, rather than for a lock. */
  event,
  /** For work to do or for other actors to end; never the cause of a deadlock. */
  idle,
}

/** Says what the next waits are for. `object` is what a holder lists; `owner` is a word naming the holder. */
export function waitingFor(name: number, object: number, mode: WaitMode, owner: number = 0): void {
  i32[cpu.at + Actor.waitLabel] = name;
  i32[cpu.at + Actor.waitObject] = object;
  i32[cpu.at + Actor.waitMode] = mode;
  i32[cpu.at + Actor.waitOwner] = owner;
}
