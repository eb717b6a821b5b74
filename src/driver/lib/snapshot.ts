// Looking at the CPU's entries without a notifier. The answer may be stale at once, so it must never be mapped.
import { EINVAL, hmmRange, type Mirror } from '../../shared/api.js';
import { CHUNK_SIZE, forEachChunk, walkRange, withMm } from './fault-loop.js';

/** The `snapshot` callback of a design that has no notifier over memory that it has not faulted. */
export function unguardedSnapshot(mirror: Mirror, start: number, end: number, results: number[]): number {
  return withMm(mirror.mm, -EINVAL, () =>
    forEachChunk(start, end, CHUNK_SIZE, (from, to) => {
      const range = hmmRange({ mm: mirror.mm, start: from, end: to, devPrivateOwner: mirror.device });
      const err = walkRange(range, false);
      if (err === 0) results.push(...range.hmmPfns);
      return err;
    }),
  );
}
