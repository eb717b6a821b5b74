// Learns which lock classes are taken under which, and reports the first cycle. As in Linux, readers count too:
// on a fair rwsem a reader waits behind any writer that waits.
import { cpu, settings } from '../actor/cpu.js';
import { Held, Hold } from '../actor/holds.js';
import { rawLock, rawUnlock } from '../actor/raw-lock.js';
import { actorTag, tagName } from '../actor/roles.js';
import { bytes, i32, staticWords } from '../arena/arena.js';
import { labelName, lockLabel } from '../arena/labels.js';
import { getText, putText } from '../arena/text.js';
import { Actor, Limit, Region } from '../base/layout.js';
import { report } from '../log/report.js';
import { currentSite } from '../log/site.js';
import { mightSleep, popHeld, pushHeld } from './held.js';

/** Held while notifier callbacks run; whatever waits for an invalidation takes it briefly. */
export const NOTIFIER_MAP = lockLabel('mmu_notifier_invalidate');
/** Held during reclaim; any allocation that may reclaim takes it briefly. */
export const RECLAIM_MAP = lockLabel('fs_reclaim');

const enum Edge {
  from,
  to,
  next,
  actor,
  site,
  WORDS,
}

const enum Graph {
  /** One byte for each pair of classes. */
  matrix = Region.lockGraph * 4,
  firstEdges = Region.lockGraph + (Limit.lockLabels * Limit.lockLabels) / 4,
  edgeWords = firstEdges + Limit.lockLabels,
  edges,
}

const BY_THE_KERNEL = -1;
/** Guards changes to the graph. The matrix is read without it. */
const graphLock = staticWords(1);

export function forgetLockOrder(): void {
  for (let edge: number = Graph.edges; edge < Graph.edges + i32[Graph.edgeWords]; edge += Edge.WORDS) {
    bytes[Graph.matrix + i32[edge + Edge.from] * Limit.lockLabels + i32[edge + Edge.to]] = 0;
    i32[Graph.firstEdges + i32[edge + Edge.from]] = 0;
  }
  i32[Graph.edgeWords] = 0;
}

function link(from: number, to: number, actor: number, site: number): number {
  const edge = Graph.edges + i32[Graph.edgeWords];
  i32[Graph.edgeWords] += Edge.WORDS;
  i32[edge + Edge.from] = from;
  i32[edge + Edge.to] = to;
  i32[edge + Edge.next] = i32[Graph.firstEdges + from];
  i32[edge + Edge.actor] = actor;
  i32[edge + Edge.site] = site;
  i32[Graph.firstEdges + from] = edge;
  bytes[Graph.matrix + from * Limit.lockLabels + to] = 1;
  return edge;
}

/** Teaches an order that the kernel is known to use, so that a run need not happen to show it. */
export function declareOrder(labels: readonly number[]): void {
  labels.forEach((from, i) => labels.slice(i + 1).forEach((to) => link(from, to, BY_THE_KERNEL, 0)));
}

/** The edges of a shortest path, if there is one. */
function pathBetween(start: number, goal: number): number[] | undefined {
  if (i32[Graph.firstEdges + start] === 0) return undefined;
  const reachedBy = new Map<number, number>([[start, 0]]);
  for (const from of reachedBy.keys()) {
    for (let edge = i32[Graph.firstEdges + from]; edge !== 0; edge = i32[edge + Edge.next]) {
      if (!reachedBy.has(i32[edge + Edge.to])) reachedBy.set(i32[edge + Edge.to], edge);
    }
  }
  if (!reachedBy.has(goal)) return undefined;
  const path: number[] = [];
  for (let edge = reachedBy.get(goal); edge; edge = reachedBy.get(i32[edge + Edge.from])) path.unshift(edge);
  return path;
}

function describeEdge(edge: number): string {
  const actor = i32[edge + Edge.actor];
  const site = getText(i32[edge + Edge.site]);
  const who = actor === BY_THE_KERNEL ? 'the kernel' : tagName(actor);
  return `${who} takes ${labelName(i32[edge + Edge.to])} under ${labelName(i32[edge + Edge.from])}${site && ` at ${site}`}`;
}

function reportCycle(edges: number[]): never {
  const names = edges.map((edge) => labelName(i32[edge + Edge.from]));
  return report(
    'lock-order',
    `circular lock order: ${names.toSorted().join(', ')}`,
    `Locks must be taken in one order, or a deadlock is possible: ${[...names, names[0]].join(' -> ')}.`,
    { cycle: edges.map(describeEdge) },
  );
}

function learn(from: number, to: number): void {
  if (from === to) {
    const name = labelName(to);
    report(
      'lock-order',
      `recursive locking of ${name}`,
      `${name} was taken while already held. Even two read locks deadlock once a writer waits between them.`,
    );
  }
  const site = settings.tracing || settings.jitter > 0 ? putText(currentSite()) : 0;
  rawLock(graphLock);
  if (bytes[Graph.matrix + from * Limit.lockLabels + to] === 0) {
    const back = pathBetween(to, from);
    const edge = link(from, to, actorTag(cpu.id), site);
    if (back) reportCycle([...back, edge]);
  }
  rawUnlock(graphLock);
}

/** Call before waiting for a lock of this class, or wherever one might be taken. */
export function mightLock(label: number): void {
  const depth = i32[cpu.at + Actor.depth];
  if (depth === 0 || !settings.lockdep) return;
  for (let i = depth - 1; i >= 0; i--) {
    const held = i32[cpu.at + Actor.held + i * Held.WORDS + Held.label];
    if (held < (Limit.lockLabels as number) && bytes[Graph.matrix + held * Limit.lockLabels + label] === 0)
      learn(held, label);
  }
}

export function mightReclaim(): void {
  mightSleep();
  if (!cpu.inReclaim) mightLock(RECLAIM_MAP);
  mightLock(NOTIFIER_MAP);
}

/** Enters a pseudo-lock. Others that wait for it to end name `object`. */
export function enterContext(label: number, object: number = label): void {
  if (!settings.checks) return;
  if (label < (Limit.lockLabels as number)) mightLock(label);
  pushHeld(object, label, Hold.context);
}

export function leaveContext(label: number, object: number = label): void {
  if (settings.checks) popHeld(object, label, Hold.context);
}
