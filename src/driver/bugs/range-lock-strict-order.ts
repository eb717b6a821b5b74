import { deriveDriver } from '../../shared/api.js';
import type { Bug } from '../lib/bug.js';
import rangeLock, { conflicts, type RangeLock } from '../range-lock.js';

export const bug: Bug = {
  kinds: ['deadlock'],
  fixed: 'range-lock',
  origin: 'the range-lock design as first described',
};

export default deriveDriver(rangeLock, {
  name: 'range-lock-strict-order',
  summary: 'an invalidation queues behind a snapshot that waits for the invalidation around it',

  mustWait(lock: RangeLock, other: RangeLock, otherCameFirst: boolean): boolean {
    return otherCameFirst && conflicts(lock, other);
  },
});
