// Which lock classes this run has taken under which.
import { tagName } from '../actor/roles.js';
import { bytes, i32 } from '../arena/arena.js';
import { labelName, lateClasses, lockLabelCount } from '../arena/labels.js';
import { getText } from '../arena/text.js';
import { Limit, Region } from '../base/layout.js';
import type { LockOrder } from '../base/lock-order.js';

const enum Edge {
  from,
  to,
  next,
  actor,
  site,
  WORDS,
}

export const enum Graph {
  /** One byte for each pair of classes: how well it is known. */
  matrix = Region.lockGraph * 4,
  firstEdges = Region.lockGraph + (Limit.lockLabels * Limit.lockLabels) / 4,
  edgeWords = firstEdges + Limit.lockLabels,
  edges,
}

export const enum Known {
  no,
  inThisRun,
  /** An earlier run has given its site. */
  familiar,
}

export const BY_THE_KERNEL = -1;

const pairAt = (edge: number): number => i32[edge + Edge.from] * Limit.lockLabels + i32[edge + Edge.to];

let marked: readonly number[] = [];

export function resetGraph(familiar: Iterable<number> = []): void {
  for (let edge: number = Graph.edges; edge < Graph.edges + i32[Graph.edgeWords]; edge += Edge.WORDS) {
    bytes[Graph.matrix + pairAt(edge)] = Known.no;
    i32[Graph.firstEdges + i32[edge + Edge.from]] = 0;
  }
  i32[Graph.edgeWords] = 0;
  for (const pair of marked) bytes[Graph.matrix + pair] = Known.no;
  marked = [...familiar];
  for (const pair of marked) bytes[Graph.matrix + pair] = Known.familiar;
}

export function link(from: number, to: number, actor: number, site: number): number {
  const edge = Graph.edges + i32[Graph.edgeWords];
  i32[Graph.edgeWords] += Edge.WORDS;
  i32[edge + Edge.from] = from;
  i32[edge + Edge.to] = to;
  i32[edge + Edge.next] = i32[Graph.firstEdges + from];
  i32[edge + Edge.actor] = actor;
  i32[edge + Edge.site] = site;
  i32[Graph.firstEdges + from] = edge;
  bytes[Graph.matrix + pairAt(edge)] = Known.inThisRun;
  return edge;
}

/** For `pathBetween`, which every run calls for each of its orders: the classes in the order reached, and by which edge. */
const reached = new Int32Array(Limit.lockLabels);
const reachedBy = new Int32Array(Limit.lockLabels);
const START = -1;

function pathTo(goal: number): number[] {
  const path: number[] = [];
  for (let edge = reachedBy[goal]; edge !== START; edge = reachedBy[i32[edge + Edge.from]]) path.unshift(edge);
  return path;
}

/** The edges of a shortest path, if there is one. */
export function pathBetween(start: number, goal: number): number[] | undefined {
  let count = 0;
  reached[count++] = start;
  reachedBy[start] = START;
  for (let i = 0; i < count; i++) {
    for (let edge = i32[Graph.firstEdges + reached[i]]; edge !== 0; edge = i32[edge + Edge.next]) {
      const to = i32[edge + Edge.to];
      if (reachedBy[to] !== 0) continue;
      reachedBy[to] = edge;
      reached[count++] = to;
    }
  }
  const path = reachedBy[goal] === 0 ? undefined : pathTo(goal);
  for (let i = 0; i < count; i++) reachedBy[reached[i]] = 0;
  return path;
}

let classNames: string[] = [];

/** Two classes may have been given one name, and must not be taken for one. */
function className(label: number): string {
  const origin = lateClasses.originOf(label);
  if (origin) return `${labelName(label)}\t${origin}`;
  if (classNames.length !== lockLabelCount()) {
    const uses = new Map<string, number>();
    classNames = Array.from({ length: lockLabelCount() }, (_, id) => {
      const name = labelName(id);
      const nth = (uses.get(name) ?? 0) + 1;
      uses.set(name, nth);
      return nth === 1 ? name : `${name}\t${nth}`;
    });
  }
  return classNames[label];
}

export function orderAt(edge: number): LockOrder {
  const order = { from: className(i32[edge + Edge.from]), to: className(i32[edge + Edge.to]) };
  const actor = i32[edge + Edge.actor];
  return actor === BY_THE_KERNEL ? order : { ...order, actor: tagName(actor), site: getText(i32[edge + Edge.site]) };
}

/** `pair` stands for the two classes, in this pool only. */
export type TakenOrder = [pair: number, order: LockOrder];

/** How many orders this run has taken so far. */
export function orderCount(): number {
  return i32[Graph.edgeWords] / Edge.WORDS;
}

/** The `pair` of the run's order with this index. */
export function pairOfOrder(index: number): number {
  return pairAt(Graph.edges + index * Edge.WORDS);
}

/** Those of the run that has just ended, oldest first. */
export function takenOrders(except?: ReadonlySet<number>): TakenOrder[] {
  const taken: TakenOrder[] = [];
  for (let edge: number = Graph.edges; edge < Graph.edges + i32[Graph.edgeWords]; edge += Edge.WORDS)
    if (!except?.has(pairAt(edge))) taken.push([pairAt(edge), orderAt(edge)]);
  return taken;
}
