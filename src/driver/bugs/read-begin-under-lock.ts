import { deriveDriver, type Mirror, mmuIntervalReadBegin } from '../../shared/api.js';
import dmirror from '../dmirror.js';
import type { Bug } from '../lib/bug.js';

export const bug: Bug = { kinds: ['lock-order', 'deadlock'], fixed: 'dmirror', origin: 'design discussions' };

export default deriveDriver(dmirror, {
  name: 'read-begin-under-lock',
  summary: 'calls read_begin holding the lock that the callback takes',

  readBegin(mirror: Mirror): number {
    mirror.lock.lock();
    const seq = mmuIntervalReadBegin(mirror.notifier);
    mirror.lock.unlock();
    return seq;
  },
});
