// Learns which lock classes a run takes under which, and reports the first cycle. As in Linux, readers count too:
// on a fair rwsem a reader waits behind any writer that waits.
import { cpu, settings } from '../actor/cpu.js';
import { Held, heldBy, Hold } from '../actor/holds.js';
import { rawLock, rawUnlock } from '../actor/raw-lock.js';
import { actorTag } from '../actor/roles.js';
import { bytes, i32, staticWords } from '../arena/arena.js';
import { labelName, lockLabel } from '../arena/labels.js';
import { getText, putText } from '../arena/text.js';
import { Actor, Limit } from '../base/layout.js';
import { describeCycle, type Link } from '../base/lock-order.js';
import { report } from '../log/report.js';
import { currentSite } from '../log/site.js';
import { whereTaken } from '../log/unpaired.js';
import { BY_THE_KERNEL, Graph, Known, link, orderAt, pathBetween, resetGraph } from './graph.js';
import { mightSleep, popHeld, pushHeld } from './held.js';

/** Held while notifier callbacks run; whatever waits for an invalidation takes it briefly. */
export const NOTIFIER_MAP = lockLabel('mmu_notifier_invalidate');
/** Held during reclaim; any allocation that may reclaim takes it briefly. */
export const RECLAIM_MAP = lockLabel('fs_reclaim');

/** What a run is told of the runs before it. */
export interface LockdepPlan {
  /** Orders whose sites are known. If this is given, every other order gets its site. */
  familiar?: ReadonlySet<number>;
  /** An order that closes a cycle with those of other runs. Taking it is the finding. */
  trap?: { pair: number; cycle: Link[] };
}

/** Guards changes to the graph. The matrix is read without it. */
const graphLock = staticWords(4);
const wantsSites = graphLock + 1;
const trapPair = graphLock + 2;
const trapCycle = graphLock + 3;

/** `order` is one that the kernel is known to use, so that a run need not happen to show it. */
export function setUpLockdep(order: readonly number[], { familiar, trap }: LockdepPlan): void {
  resetGraph(familiar);
  order.forEach((from, i) => order.slice(i + 1).forEach((to) => link(from, to, BY_THE_KERNEL, 0)));
  i32[wantsSites] = familiar ? 1 : 0;
  if (!trap) return;
  i32[trapPair] = trap.pair;
  i32[trapCycle] = putText(JSON.stringify(trap.cycle));
}

function reportCycle(links: Link[]): never {
  const { kind, title, rule, cycle } = describeCycle(links);
  return report(kind, title, rule, { cycle });
}

function reportRecursion(label: number): never {
  const name = labelName(label);
  return report(
    'lock-order',
    `recursive locking of ${name}`,
    `${name} was taken while already held. Even two read locks deadlock once a writer waits between them.`,
    { related: whereTaken(({ id, a }) => id === cpu.id && a === label) },
  );
}

function learn(from: number, to: number): void {
  if (from === to) reportRecursion(to);
  const pair = from * Limit.lockLabels + to;
  const isNew = i32[wantsSites] !== 0 && bytes[Graph.matrix + pair] === (Known.no as number);
  const site = isNew || settings.tracing || settings.jitter > 0 ? putText(currentSite()) : 0;
  rawLock(graphLock);
  if (bytes[Graph.matrix + pair] !== (Known.inThisRun as number)) {
    const back = pathBetween(to, from);
    // As in Linux, a recursion is told as such, though the locks taken in between make it a cycle too.
    if (back && heldBy(cpu.id).some(({ label }) => label === to)) reportRecursion(to);
    const edge = link(from, to, actorTag(cpu.id), site);
    if (back) reportCycle([...back, edge].map(orderAt));
    if (pair === i32[trapPair]) reportCycle(JSON.parse(getText(i32[trapCycle])) as Link[]);
  }
  rawUnlock(graphLock);
}

/** Call before waiting for a lock of this class, or wherever one might be taken. With `nests`, others of the class may be held. */
export function mightLock(label: number, nests: boolean = false): void {
  const depth = i32[cpu.at + Actor.depth];
  if (depth === 0 || !settings.lockdep) return;
  // As in Linux, a further lock of the class teaches nothing: the first stood for them all.
  if (nests && heldBy(cpu.id).some((held) => held.label === label)) return;
  for (let i = depth - 1; i >= 0; i--) {
    const held = i32[cpu.at + Actor.held + i * Held.WORDS + Held.label];
    if (
      held < (Limit.lockLabels as number) &&
      bytes[Graph.matrix + held * Limit.lockLabels + label] !== (Known.inThisRun as number)
    )
      learn(held, label);
  }
}

export function mightReclaim(): void {
  mightSleep();
  // Reclaim does not enter reclaim, so what it allocates waits for neither.
  if (cpu.inReclaim) return;
  mightLock(RECLAIM_MAP);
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
