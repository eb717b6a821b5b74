import { deriveDriver, folioLock, folioMarkDirty, folioUnlock } from '../../shared/api.js';
import type { Bug } from '../lib/bug.js';
import { pinnedUserptr } from '../lib/pinned-userptr.js';

export const bug: Bug = {
  kinds: ['deadlock'],
  fixed: 'fixed:i915-dirty-relock',
  origin: 'Linux 2d691aeca4ae (i915)',
};
export const fixed = pinnedUserptr;

export default deriveDriver(pinnedUserptr, {
  name: 'i915-dirty-relock',
  summary: 'the callback locks each page to dirty it, though migration calls back with that page locked',

  dirty(page: number): void {
    folioLock(page);
    folioMarkDirty(page);
    folioUnlock(page);
  },
});
