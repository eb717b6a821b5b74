// What the walk remembers of the schedules beyond a state, once it has run them.
import { ANYTHING, type Footprint, NOTHING, union } from './footprint.js';

/** The lists are by actor, and a missing entry is NOTHING. */
export interface Future {
  /** All that the others can touch before this actor's next step. */
  readonly before: readonly Footprint[];
  /** All that they touch, whenever it steps, until they have to wait for it. */
  readonly others: readonly Footprint[];
  readonly cuts: number;
}

/** One actor's step from a state, with each choice of failures in it, and what lies beyond the step. */
export interface Branch {
  readonly actor: number;
  readonly footprint: Footprint;
  readonly beyond: Future;
}

export const END: Future = { before: [], others: [], cuts: 0 };

export function unseenFuture(actors: number, cuts: number): Future {
  const anything = new Array<Footprint>(actors).fill(ANYTHING);
  return { before: anything, others: anything, cuts };
}

function joinLists(a: readonly Footprint[], b: readonly Footprint[]): Footprint[] {
  const joined: Footprint[] = [];
  for (let id = 0; id < a.length || id < b.length; id++) joined.push(union(a[id] ?? NOTHING, b[id] ?? NOTHING));
  return joined;
}

export function either(a: Future, b: Future): Future {
  return { before: joinLists(a.before, b.before), others: joinLists(a.others, b.others), cuts: a.cuts | b.cuts };
}

/**
 * The future of a state with these branches. Actors are bits of masks: nothing happens there unless each of `needed`
 * has run. If the others were tried too, what follows an actor's own step is not before it.
 */
export function futureOf(
  branches: Branch[],
  actors: number,
  needed: number,
  triedOthers: boolean,
  cuts: number,
): Future {
  const future = { before: [] as Footprint[], others: [] as Footprint[], cuts };
  for (let id = 0; id < actors; id++) {
    let [before, others] = [NOTHING, NOTHING];
    for (let i = 0; i < branches.length && !(needed & (1 << id)); i++) {
      const { actor, footprint, beyond } = branches[i];
      const step = id === actor ? NOTHING : footprint;
      if (id !== actor || !triedOthers) before = union(before, union(beyond.before[id] ?? NOTHING, step));
      others = union(others, union(beyond.others[id] ?? NOTHING, step));
    }
    future.before.push(before);
    future.others.push(others);
  }
  for (const { beyond } of branches) future.cuts |= beyond.cuts;
  return future;
}

/** Stands for a branch's step when it is taken after one of `actor`'s that it does not conflict with. */
export function overtaken(branch: Branch, actor: number): Branch {
  const { before, others, cuts } = branch.beyond;
  if (before[actor] === others[actor]) return branch;
  return { ...branch, beyond: { before: before.with(actor, others[actor]), others, cuts } };
}

const areSame = (a: readonly Footprint[], b: readonly Footprint[]): boolean =>
  a.length === b.length && a.every((footprint, id) => footprint === b[id]);

/** Numbers futures, so that a stored state can name its own. Most come many times. */
export class Futures {
  readonly all: Future[] = [];
  /** By a hash. */
  private readonly numbers = new Map<number, number>();

  numberOf(future: Future): number {
    let hash = future.cuts;
    for (const { id } of future.before) hash = Math.imul(hash ^ (hash >>> 15) ^ id, 0x9e3779b1);
    for (const { id } of future.others) hash = Math.imul(hash ^ (hash >>> 15) ^ id, 0x85ebca6b);
    const number = this.numbers.get(hash >> 2) ?? -1;
    const old = number < 0 ? undefined : this.all[number];
    if (old?.cuts === future.cuts && areSame(old.before, future.before) && areSame(old.others, future.others))
      return number;
    this.numbers.set(hash >> 2, this.all.length);
    return this.all.push(future) - 1;
  }
}
