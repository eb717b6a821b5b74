// Explains a deadlock. The scheduler has already seen that no actor can run; this finds who waits for whom.
import { actorCount } from '../actor/halt.js';
import { describeHold, heldBy, Hold } from '../actor/holds.js';
import { actorName } from '../actor/roles.js';
import { awaited, describeWait, fieldOf, isWaiting, modeOf, WaitMode } from '../actor/waits.js';
import { i32 } from '../arena/arena.js';
import { Actor } from '../base/layout.js';
import { report } from '../log/report.js';
import { whereTaken } from '../log/unpaired.js';

interface Blocker {
  id: number;
  reason: string;
}

function blockersOf(id: number, waiters: number[]): Blocker[] {
  if (fieldOf(id, Actor.waitOwner) !== 0) {
    const owner = i32[fieldOf(id, Actor.waitOwner)] - 1;
    return owner < 0 ? [] : [{ id: owner, reason: `held by ${actorName(owner)}` }];
  }
  const object = fieldOf(id, Actor.waitObject);
  const reader = modeOf(id) === WaitMode.shared;
  const holders = waiters.flatMap((other) =>
    heldBy(other)
      .filter((lock) => lock.object === object && !(reader && lock.mode === Hold.shared))
      .map((lock) => ({
        id: other,
        reason: `${lock.mode === Hold.shared ? 'held for read' : 'held'} by ${actorName(other)}`,
      })),
  );
  if (holders.length > 0 || !reader) return holders;
  return waiters
    .filter((other) => fieldOf(other, Actor.waitObject) === object && modeOf(other) === WaitMode.writer)
    .map((other) => ({ id: other, reason: `behind the waiting writer ${actorName(other)}` }));
}

type Link = [waiter: number, blocker: Blocker];

function shortestCycle(waiters: number[]): Link[] | undefined {
  let best: Link[] | undefined;
  for (const start of waiters) {
    const paths = new Map<number, Link[]>([[start, []]]);
    for (const [id, path] of paths) {
      for (const blocker of waiters.includes(id) ? blockersOf(id, waiters) : []) {
        const longer: Link[] = [...path, [id, blocker]];
        if (blocker.id === start && longer.length < (best?.length ?? Infinity)) best = longer;
        if (!paths.has(blocker.id)) paths.set(blocker.id, longer);
      }
    }
  }
  // A reader that is stuck behind a writer reads best first.
  const first = Math.max(0, best?.findIndex(([id]) => modeOf(id) === WaitMode.shared) ?? 0);
  return best && [...best.slice(first), ...best.slice(0, first)];
}

function describeLink(id: number, reason: string): string {
  const holds = heldBy(id).map(describeHold);
  if (fieldOf(id, Actor.folioLocks) > 0) holds.push('a folio lock');
  return `${actorName(id)} ${holds.length > 0 ? `holds ${holds.join(', ')} and ` : ''}waits for ${describeWait(id)}, ${reason}`;
}

export function reportDeadlock(): never {
  const waiters = Array.from({ length: actorCount() }, (_, id) => id).filter(
    (id) => isWaiting(id) && modeOf(id) !== WaitMode.idle,
  );
  const cycle = shortestCycle(waiters);
  const stuck = cycle?.map(([id]) => id) ?? waiters.filter((id) => blockersOf(id, waiters).length === 0);
  const names = [...new Set(stuck.map(awaited))].sort().join(', ');
  return report(
    'deadlock',
    cycle ? `deadlock on ${names}` : `endless wait for ${names}`,
    cycle ? 'These actors wait for one another.' : 'Every actor is blocked, and nothing is left that could wake them.',
    {
      // Whoever noticed is not the cause; the site is filled in from where this actor turns out to be.
      actor: actorName(stuck[0] ?? 0),
      site: undefined,
      stack: undefined,
      related: whereTaken(({ id }) => stuck.includes(id)),
      cycle:
        cycle?.map(([id, { reason }]) => describeLink(id, reason)) ??
        stuck.map((id) => describeLink(id, 'which cannot come')),
    },
  );
}
