import { deriveDriver, kfree, type Mirror } from '../../shared/api.js';
import dmirror from '../dmirror.js';
import type { Bug } from '../lib/bug.js';
import { unmapAndFlush } from '../lib/fault-loop.js';

export const bug: Bug = { kinds: ['use-after-free'], fixed: 'dmirror', origin: 'design discussions' };

export default deriveDriver(dmirror, {
  name: 'directory-freed-early',
  summary: 'frees a page-table directory with no RCU grace period',

  unmap(mirror: Mirror, start: number, end: number): void {
    unmapAndFlush(mirror, start, end, { retire: kfree });
  },
});
