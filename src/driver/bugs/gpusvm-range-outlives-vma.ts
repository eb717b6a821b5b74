import { deriveDriver } from '../../shared/api.js';
import gpusvm from '../gpusvm.js';
import type { Bug } from '../lib/bug.js';

export const bug: Bug = {
  kinds: ['livelock'],
  fixed: 'gpusvm',
  origin: 'found by mirrorlab in its model of drm_gpusvm; not reproduced on Linux',
};

export default deriveDriver(gpusvm, {
  name: 'gpusvm-range-outlives-vma',
  summary: 'keeps a range after mprotect has taken part of it away, and retries its failing range fault for ever',

  stillFits(): boolean {
    return true;
  },
});
