import { deriveDriver, type Mirror } from '../../shared/api.js';
import dmirror from '../dmirror.js';
import type { Bug } from '../lib/bug.js';
import { unmapAndFlush } from '../lib/fault-loop.js';

export const bug: Bug = { kinds: ['wrong-value'], fixed: 'dmirror', origin: 'design discussions' };

export default deriveDriver(dmirror, {
  name: 'dirty-bit-dropped',
  summary: 'removes a written entry without dirtying the page',

  unmap(mirror: Mirror, start: number, end: number): void {
    unmapAndFlush(mirror, start, end, { dirtied() {} });
  },
});
