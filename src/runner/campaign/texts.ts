// How a soak's texts are limited, named and ordered. Apart from format.ts, whose schemas would cost each child process 4 MiB.
import { createHash } from 'node:crypto';

export const SOAK_LIMITS = {
  shards: 10_000,
  drivers: 256,
  /** Kinds of finding and of error that one shard lists. */
  titles: 200,
  /** Characters in any text of a finding. */
  text: 1000,
  /** Entries in any list of a finding. */
  entries: 100,
  /** Turns in a run that is kept for its lock orders. */
  turns: 2000,
};

export function hashOf(text: string): string {
  return createHash('sha256').update(text).digest('hex').slice(0, 16);
}

/** An order that is the same on every machine, whatever its locale. */
export function compareText(a: string, b: string): number {
  return a < b ? -1 : a > b ? 1 : 0;
}
