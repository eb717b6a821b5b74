// A notifier over a whole address space that only remembers what it is told, for the operation `heard`.
import { rawLock, rawUnlock } from '../../shared/actor/raw-lock.js';
import { NOTIFIER_EVENTS, type NotifierEvent } from '../../shared/base/notifier-events.js';
import { pagesIn, TASK_SIZE } from '../../shared/base/page.js';
import { IntervalNode, IntervalTree, ownersIn } from '../../shared/memory/interval-tree.js';
import { allocate, release } from '../../shared/memory/slab.js';
import { coreStruct, words } from '../../shared/memory/struct.js';
import { parentOf } from '../../shared/memory/views.js';
import type { Mm } from '../../shared/mm/types.js';
import { intervalNotifierOps } from '../../shared/notifier/ops.js';
import { mmuIntervalNotifierInsertSafe, mmuIntervalNotifierRemove } from '../../shared/notifier/subscribe.js';
import { MmuIntervalNotifier } from '../../shared/notifier/types.js';

class Span extends coreStruct('heard_span', { node: IntervalNode }) {}

const trees = Object.fromEntries(NOTIFIER_EVENTS.map((event) => [event, IntervalTree])) as Record<
  NotifierEvent,
  typeof IntervalTree
>;

/** For each kind of event, the disjoint spans that it covered. Guarded by `lock`. */
export class Listener extends coreStruct('listener', { notifier: MmuIntervalNotifier, lock: words(1), ...trees }) {}

/** Empties the tree over the range, and returns what it held there. */
function takeSpans(tree: IntervalTree, start: number, end: number): [start: number, end: number][] {
  return ownersIn<Span>(tree, start, end).map((span) => {
    const { node } = span;
    const bounds: [number, number] = [node.start, node.end];
    tree.remove(node);
    release(span);
    return bounds;
  });
}

const LISTEN = intervalNotifierOps({
  invalidate(notifier, { event, start, end }) {
    const listener = parentOf<Listener>(notifier);
    rawLock(listener.lock);
    const touching = takeSpans(listener[event], start - 1, end + 1);
    const { node } = allocate(Span);
    node.start = Math.min(start, touching[0]?.[0] ?? start);
    node.end = Math.max(end, touching.at(-1)?.[1] ?? end);
    listener[event].insert(node);
    rawUnlock(listener.lock);
    return true;
  },
});

export function startListening(mm: Mm): Listener {
  const listener = allocate(Listener);
  mmuIntervalNotifierInsertSafe(listener.notifier, mm, 0, TASK_SIZE, LISTEN);
  return listener;
}

/** For each page of the range, the events that covered it. All that was heard anywhere is then forgotten. */
export function takeHeard(listener: Listener, start: number, end: number): string[] {
  const heard = new Array<string>(pagesIn(start, end)).fill('');
  rawLock(listener.lock);
  for (const event of NOTIFIER_EVENTS) {
    for (const [from, to] of takeSpans(listener[event], 0, Infinity)) {
      for (let i = Math.max(0, pagesIn(start, from)); i < Math.min(heard.length, pagesIn(start, to)); i++)
        heard[i] += heard[i] ? `+${event}` : event;
    }
  }
  rawUnlock(listener.lock);
  return heard.map((events) => events || 'none');
}

export function stopListening(listener: Listener): void {
  mmuIntervalNotifierRemove(listener.notifier);
  takeHeard(listener, 0, 0);
  release(listener);
}
