import { deriveDriver, hmmPfnToPage, type HmmRange, PAGE_SIZE } from '../../shared/api.js';
import type { Bug } from '../lib/bug.js';
import { unmapBuffer } from '../lib/user-buffer.js';
import userptr, { type Userptr, type UserptrMirror } from '../userptr.js';

export const bug: Bug = { kinds: ['stale-mapping'], fixed: 'userptr', origin: 'Linux 1c824497d8ac; reconstructed' };

export default deriveDriver(userptr, {
  name: 'amdgpu-no-vm-invalidate',
  summary:
    'the callback does not flag the GPU mapping, so a submission that does not list the buffer leaves its old entries',

  markInvalid(): void {},

  /** Listed buffers are mapped anew in any case. */
  updateEntries(mirror: UserptrMirror, buffers: Userptr[], ranges: HmmRange[]): number {
    buffers.forEach((buffer, i) => {
      const { start, hmmPfns } = ranges[i];
      const isOutdated = (pfn: number, page: number): boolean => {
        const entry = mirror.pageTable.lookup(start + page * PAGE_SIZE);
        return entry !== null && entry.page !== hmmPfnToPage(pfn);
      };
      if (hmmPfns.some(isOutdated)) unmapBuffer(mirror, buffer);
    });
    return userptr.updateEntries.call(this, mirror, buffers, ranges);
  },
});
