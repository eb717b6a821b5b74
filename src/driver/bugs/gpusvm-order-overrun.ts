import { deriveDriver, hmmPfnToMapOrder } from '../../shared/api.js';
import gpusvm from '../gpusvm.js';
import type { Bug } from '../lib/bug.js';

export const bug: Bug = {
  kinds: ['stale-mapping'],
  fixed: 'gpusvm',
  origin: 'Linux c50729c68aaf, CVE-2025-40336; reconstructed',
};

export default deriveDriver(gpusvm, {
  name: 'gpusvm-order-overrun',
  summary: 'maps as many pages as the CPU mapping has, though the range covers only part of that huge page',

  pagesToMap(pfn: number): number {
    return 1 << hmmPfnToMapOrder(pfn);
  },
});
