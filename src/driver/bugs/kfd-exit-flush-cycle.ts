import { deriveDriver, type MmuIntervalNotifierFinish, type NotifierRange } from '../../shared/api.js';
import type { Bug } from '../lib/bug.js';
import { kfdQueues, type QueuesMirror } from '../lib/kfd-queues.js';
import type { UserVma } from '../preempt-fence.js';

export const bug: Bug = {
  kinds: ['lock-order', 'deadlock'],
  fixed: 'fixed:kfd-exit-flush-cycle',
  origin: 'Linux 6225bb3a88d2, CVE-2022-49133 (amdkfd)',
};
export const fixed = kfdQueues;

export default deriveDriver(kfdQueues, {
  name: 'kfd-exit-flush-cycle',
  summary: 'the release callback waits for a worker that waits for the worker it runs in',

  firstPass(buffer: UserVma, range: NotifierRange, seq: number): boolean | MmuIntervalNotifierFinish {
    if (range.event === 'release') buffer.mirror?.rebindWork.cancelSync();
    return kfdQueues.firstPass.call(this, buffer, range, seq);
  },

  restore(mirror: QueuesMirror): void {
    mirror.deferredWork.flush();
    this.rebindInBackground(mirror);
  },
});
