import { deriveDriver } from '../../shared/api.js';
import type { Bug } from '../lib/bug.js';
import twoPass from '../two-pass.js';

export const bug: Bug = { kinds: ['api-misuse', 'stale-mapping'], fixed: 'two-pass', origin: 'design discussions' };

export default deriveDriver(twoPass, {
  name: 'shared-finish-slot',
  summary: 'two overlapping invalidations use one finish object',

  slotIsBusy(): boolean {
    return false;
  },
});
