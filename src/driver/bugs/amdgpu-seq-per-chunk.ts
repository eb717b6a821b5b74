import {
  deriveDriver,
  type HmmRange,
  type MmuIntervalNotifier,
  mmuIntervalReadBegin,
  PAGE_SIZE,
  pagesIn,
} from '../../shared/api.js';
import dmirror from '../dmirror.js';
import type { Bug } from '../lib/bug.js';
import { forEachChunk } from '../lib/fault-loop.js';

export const bug: Bug = {
  kinds: ['stale-mapping'],
  fixed: 'fixed:amdgpu-seq-per-chunk',
  origin: 'Linux 962d684b5dc0, CVE-2026-63879; reconstructed',
};

/** amdgpu's is gigabytes. */
const MAX_WALK_SIZE = 2 * PAGE_SIZE;

export const fixed = deriveDriver(dmirror, {
  name: 'amdgpu-seq-per-chunk-fixed',
  summary: 'dmirror, but it walks a big range in chunks under one sequence',

  walk(range: HmmRange, unlockable: boolean): number {
    return forEachChunk(range.start, range.end, MAX_WALK_SIZE, (start, end) => {
      const hmmPfns = new Array<number>(pagesIn(start, end)).fill(0);
      const err = this.walkChunk(range, { start, end, hmmPfns }, unlockable);
      range.hmmPfns.splice(pagesIn(range.start, start), hmmPfns.length, ...hmmPfns);
      return err;
    });
  },

  walkChunk(range: HmmRange, chunk: Partial<HmmRange>, unlockable: boolean): number {
    return dmirror.walk.call(this, { ...range, ...chunk }, unlockable);
  },
});

export default deriveDriver(fixed, {
  name: 'amdgpu-seq-per-chunk',
  summary: 'takes a new sequence for each chunk of a big range, and checks only the last',

  walkChunk(range: HmmRange, chunk: Partial<HmmRange>, unlockable: boolean): number {
    range.notifierSeq = mmuIntervalReadBegin(range.notifier as MmuIntervalNotifier);
    return fixed.walkChunk.call(this, range, chunk, unlockable);
  },
});
