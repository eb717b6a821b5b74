import { deriveDriver, EBUSY, type Mirror, mmuIntervalReadRetry } from '../../shared/api.js';
import dmirror from '../dmirror.js';
import type { Bug } from '../lib/bug.js';

export const bug: Bug = { kinds: ['stale-mapping'], fixed: 'dmirror', origin: 'design discussions' };

export default deriveDriver(dmirror, {
  name: 'retry-outside-lock',
  summary: 'checks the sequence, then takes the driver lock',

  commit(mirror: Mirror, seq: number, use: () => number): number {
    if (mmuIntervalReadRetry(mirror.notifier, seq)) return -EBUSY;
    mirror.lock.lock();
    const err = use();
    mirror.lock.unlock();
    return err;
  },
});
