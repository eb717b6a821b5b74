// Lock orders as they leave the machine, and how a cycle of them is told.
import type { Finding } from './finding.js';

/** One class was taken under another. Classes go by name, as their numbers hold only in one pool. */
export interface LockOrder {
  /** If several classes share a name, a tab and a number follow it for all but the first. */
  from: string;
  to: string;
  /** Absent for an order that is known from the start. */
  actor?: string;
  site?: string;
}

const shown = (name: string): string => name.replace(/\t.*$/, '');

function describeOrder({ from, to, actor = 'the kernel', site }: LockOrder): string {
  return `${actor} takes ${shown(to)} under ${shown(from)}${site ? ` at ${site}` : ''}`;
}

/** An order of a cycle, which may be from another run than the one that closes it. */
export type Link = LockOrder & { earlier?: boolean };

export function describeCycle(links: readonly Link[]): Pick<Finding, 'kind' | 'title' | 'rule' | 'cycle'> {
  const names = links.map(({ from }) => shown(from));
  return {
    kind: 'lock-order',
    title: `circular lock order: ${names.toSorted().join(', ')}`,
    rule: `Locks must be taken in one order, or a deadlock is possible: ${[...names, names[0]].join(' -> ')}.`,
    cycle: links.map((link) => (link.earlier && link.actor ? 'in another run, ' : '') + describeOrder(link)),
  };
}
