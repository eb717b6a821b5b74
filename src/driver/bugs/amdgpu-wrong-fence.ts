import { deriveDriver, DMA_RESV_USAGE_BOOKKEEP } from '../../shared/api.js';
import type { Bug } from '../lib/bug.js';
import userptr, { type Userptr, type UserptrMirror } from '../userptr.js';

export const bug: Bug = { kinds: ['stale-mapping'], fixed: 'userptr', origin: 'Linux 58bafc666c48; reconstructed' };

export default deriveDriver(userptr, {
  name: 'amdgpu-wrong-fence',
  summary: 'the callback waits only for the jobs that list the buffer, though any job can reach it',

  waitForJobs(_mirror: UserptrMirror, buffer: Userptr): void {
    buffer.resv.waitTimeout(DMA_RESV_USAGE_BOOKKEEP, false, Infinity);
  },
});
