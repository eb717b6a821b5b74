import { actorCount } from '../actor/halt.js';
import { describeHold, heldBy } from '../actor/holds.js';
import { actorName } from '../actor/roles.js';
import { describeWait, isWaiting } from '../actor/waits.js';
import { f64, i32 } from '../arena/arena.js';
import { Actor, actorAt, ActorState } from '../base/layout.js';

export interface ActorSnapshot {
  id: number;
  name: string;
  holds: string[];
  waitsFor?: string;
  /** As the operations layer encoded it. */
  operation?: number[];
}

export const OPERATION_NUMBERS = 4;

export function operationOf(id: number): number[] | undefined {
  const first = (actorAt(id) + Actor.operation) >> 1;
  return i32[actorAt(id) + Actor.busy] ? [...f64.subarray(first, first + OPERATION_NUMBERS)] : undefined;
}

/** What each actor is doing. In free mode the others are still moving, so theirs may be a few steps old. */
export function snapshotActors(): ActorSnapshot[] {
  const actors: ActorSnapshot[] = [];
  for (let id = 0; id < actorCount(); id++) {
    const at = actorAt(id);
    if (i32[at + Actor.state] === (ActorState.idle as number)) continue;
    const holds = heldBy(id).map(describeHold);
    const folios = i32[at + Actor.folioLocks];
    if (folios > 0) holds.push(folios === 1 ? 'folio_lock' : `${folios} folio locks`);
    actors.push({
      id,
      name: actorName(id),
      holds,
      waitsFor: isWaiting(id) ? describeWait(id) : undefined,
      operation: operationOf(id),
    });
  }
  return actors;
}
