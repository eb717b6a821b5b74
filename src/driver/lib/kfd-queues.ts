// The queue side of amdkfd, on preempt-fence: a queue manager's lock that the callback takes, a restore worker that
// first waits for the deferred list, and an ioctl that reports on the queues.
import {
  copyToUser,
  deriveDriver,
  EFAULT,
  ESRCH,
  int,
  type Mirror,
  mirrorOf,
  type MmuIntervalNotifierFinish,
  Mutex,
  type NotifierRange,
  workFunction,
} from '../../shared/api.js';
import preemptFence, { type UserVma, type VmMirror } from '../preempt-fence.js';
import { defer, DEFERRED_LIST, deferredFields } from './deferred-list.js';
import { withMm } from './fault-loop.js';

const fields = {
  ...deferredFields,
  queueManager: Mutex,
  /** Guarded by queueManager. */
  evictions: int,
  /** Counts the unmaps that the deferred list has dealt with. Guarded by mmap_lock. */
  generation: int,
};
export type QueuesMirror = VmMirror & Mirror<typeof fields>;

const RESTORE = workFunction<{ restore(mirror: QueuesMirror): void }>('restore', function (work) {
  this.restore(mirrorOf(work));
});

/** Needs mirror.queueManager. */
export function waveState(mirror: QueuesMirror): Uint8Array {
  return Uint8Array.of(mirror.evictions);
}

export const kfdQueues = deriveDriver(preemptFence, {
  name: 'kfd-queues',
  summary: 'preempt-fence with a queue manager, a deferred-list worker and a queue-state ioctl',
  fields,

  ioctls: {
    'get-wave-state'(mirror: QueuesMirror, buffer: number): number {
      return withMm(mirror.mm, -ESRCH, () => {
        mirror.queueManager.lock();
        const state = waveState(mirror);
        mirror.queueManager.unlock();
        return copyToUser(mirror.mm, buffer, state) === 0 ? 0 : -EFAULT;
      });
    },
  },

  open(mirror: QueuesMirror): number {
    const err = preemptFence.open.call(this, mirror);
    mirror.rebindWork.init(RESTORE);
    mirror.deferredWork.init(DEFERRED_LIST);
    return err;
  },

  close(mirror: QueuesMirror): void {
    preemptFence.close.call(this, mirror);
    mirror.deferredWork.flush();
  },

  firstPass(buffer: UserVma, range: NotifierRange, seq: number): boolean | MmuIntervalNotifierFinish {
    if (!range.blockable) return false;
    const mirror = buffer.mirror as QueuesMirror;
    mirror.queueManager.lock();
    mirror.evictions++;
    mirror.queueManager.unlock();
    if (range.event === 'unmap') defer(mirror);
    return preemptFence.firstPass.call(this, buffer, range, seq);
  },

  handleDeferred(mirror: QueuesMirror): void {
    mirror.generation++;
  },

  /** With a reference of its own, so the worker that it waits for cannot be the one to tear the address space down. */
  restore(mirror: QueuesMirror): void {
    withMm(mirror.mm, 0, () => {
      mirror.deferredWork.flush();
      return 0;
    });
    this.rebindInBackground(mirror);
  },
});
