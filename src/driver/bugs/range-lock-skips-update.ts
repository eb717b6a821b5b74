import { deriveDriver, type NotifierRange } from '../../shared/api.js';
import type { Bug } from '../lib/bug.js';
import rangeLock, { type RangeLock, type RangeLockMirror } from '../range-lock.js';

export const bug: Bug = { kinds: ['stale-mapping'], fixed: 'range-lock', origin: 'design discussions' };

export default deriveDriver(rangeLock, {
  name: 'range-lock-skips-update',
  summary: 'an invalidation that waited for a range lock returns without updating the mirror',

  waitAndUpdate(mirror: RangeLockMirror, _range: NotifierRange, lock: RangeLock): boolean {
    mirror.granted.waitEvent(() => lock.held);
    return true;
  },
});
