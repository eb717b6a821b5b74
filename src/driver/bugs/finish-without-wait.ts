import { deriveDriver } from '../../shared/api.js';
import type { Bug } from '../lib/bug.js';
import twoPass, { type TwoPassMirror } from '../two-pass.js';

export const bug: Bug = { kinds: ['stale-mapping'], fixed: 'two-pass', origin: 'design discussions' };

export default deriveDriver(twoPass, {
  name: 'finish-without-wait',
  summary: 'pass two returns before the TLB invalidation completes',

  invalidateFinish(mirror: TwoPassMirror): void {
    mirror.tlb.abandon(mirror.batch);
    mirror.lock.lock();
    mirror.finishInUse = false;
    mirror.lock.unlock();
  },
});
