import { deriveDriver, type Mirror } from '../../shared/api.js';
import dmirror from '../dmirror.js';
import type { Bug } from '../lib/bug.js';

export const bug: Bug = { kinds: ['stale-mapping'], fixed: 'dmirror', origin: 'design discussions' };

export default deriveDriver(dmirror, {
  name: 'missing-read-retry',
  summary: 'maps the pfns without checking the sequence',

  commit(mirror: Mirror, _seq: number, use: () => number): number {
    mirror.lock.lock();
    const err = use();
    mirror.lock.unlock();
    return err;
  },
});
