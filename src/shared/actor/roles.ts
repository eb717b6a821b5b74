import { i32 } from '../arena/arena.js';
import { Actor, actorAt } from '../base/layout.js';

export interface Role {
  name: string;
  run(ordinal: number, argument: number): void;
}

/** Role 0 is the leading thread's, which is never spawned. */
export const roles: Role[] = [{ name: 'main', run: () => undefined }];

/** One number for the actor's name, which stays right after its slot is reused. */
export function actorTag(id: number): number {
  const at = actorAt(id);
  return id === 0 ? 0 : (i32[at + Actor.role] << 16) | (i32[at + Actor.ordinal] + 1);
}

/** A negative ordinal marks the only actor of its role. */
export function tagName(tag: number): string {
  const ordinal = (tag & 0xffff) - 1;
  return roles[tag >> 16].name + (ordinal < 0 ? '' : String(ordinal));
}

export function actorName(id: number): string {
  return tagName(actorTag(id));
}
