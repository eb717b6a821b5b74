import { deriveDriver } from '../../shared/api.js';
import type { Bug } from '../lib/bug.js';
import rangeLock from '../range-lock.js';

export const bug: Bug = {
  kinds: ['leak', 'use-after-free'],
  fixed: 'range-lock',
  origin: 'the range-lock design as first described',
};

export default deriveDriver(rangeLock, {
  name: 'range-lock-dropped-end',
  summary: 'counts on an end for every start, though unregistering drops the ends of open invalidations',

  dropUnended(): void {},
});
