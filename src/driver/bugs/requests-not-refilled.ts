import { deriveDriver, type DeviceFault, type HmmRange } from '../../shared/api.js';
import type { Bug } from '../lib/bug.js';
import perVma from '../per-vma.js';

export const bug: Bug = { kinds: ['wrong-value'], fixed: 'per-vma', origin: 'design discussions' };

export default deriveDriver(perVma, {
  name: 'requests-not-refilled',
  summary: 'retries with per-page requests that the last attempt overwrote, so a legal access fails',

  fillRequests(range: HmmRange, fault: DeviceFault): void {
    // A sequence is odd, so this is the first round alone.
    if (range.notifierSeq === 0) perVma.fillRequests.call(this, range, fault);
  },
});
