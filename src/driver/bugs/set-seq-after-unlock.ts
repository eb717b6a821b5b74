import { deriveDriver, type Mirror, mmuIntervalSetSeq, type NotifierRange } from '../../shared/api.js';
import dmirror from '../dmirror.js';
import type { Bug } from '../lib/bug.js';
import { lockForInvalidation } from '../lib/fault-loop.js';

export const bug: Bug = { kinds: ['stale-mapping'], fixed: 'dmirror', origin: 'design discussions' };

export default deriveDriver(dmirror, {
  name: 'set-seq-after-unlock',
  summary: 'the callback clears entries, unlocks, and only then sets the sequence',

  invalidate(mirror: Mirror, range: NotifierRange, seq: number): boolean {
    if (this.isOwnEvent(mirror, range)) return true;
    if (!lockForInvalidation(mirror.lock, range)) return false;
    this.unmap(mirror, range.start, range.end);
    mirror.lock.unlock();
    mmuIntervalSetSeq(mirror.notifier, seq);
    return true;
  },
});
