import { copyToUser, deriveDriver, EFAULT, ESRCH } from '../../shared/api.js';
import type { Bug } from '../lib/bug.js';
import { withMm } from '../lib/fault-loop.js';
import { kfdQueues, type QueuesMirror, waveState } from '../lib/kfd-queues.js';

export const bug: Bug = {
  kinds: ['lock-order', 'deadlock'],
  fixed: 'fixed:kfd-dqm-vs-mmap',
  origin: 'Linux 63f6e0123725 (amdkfd); reconstructed',
};
export const fixed = kfdQueues;

export default deriveDriver(kfdQueues, {
  name: 'kfd-dqm-vs-mmap',
  summary: 'copies to user memory under the queue-manager lock, which the callback takes',

  ioctls: {
    'get-wave-state'(mirror: QueuesMirror, buffer: number): number {
      return withMm(mirror.mm, -ESRCH, () => {
        mirror.queueManager.lock();
        const left = copyToUser(mirror.mm, buffer, waveState(mirror));
        mirror.queueManager.unlock();
        return left === 0 ? 0 : -EFAULT;
      });
    },
  },
});
