// dmirror for a device that is preempted rather than sent TLB invalidations: the callback suspends the queues, whose
// context switch empties the TLB, and a worker resumes them. Lock order: mirror.lock, mirror.queueManager.
import {
  bool,
  deriveDriver,
  type Mirror,
  mirrorOf,
  mmuIntervalNotifierRemove,
  Mutex,
  type NotifierRange,
  TASK_SIZE,
  Work,
  workFunction,
} from '../../shared/api.js';
import dmirror from '../dmirror.js';

const fields = {
  queueManager: Mutex,
  /** Guarded by queueManager. */
  suspended: bool,
  restoreWork: Work,
};
export type PreemptMirror = Mirror<typeof fields>;

const RESTORE = workFunction<{ restore(mirror: PreemptMirror): void }>('restore', function (work) {
  this.restore(mirrorOf(work));
});

export const preempt = deriveDriver(dmirror, {
  name: 'preempt',
  summary: 'dmirror, but an invalidation suspends the queues and a worker resumes them',
  fields,

  open(mirror: PreemptMirror): number {
    mirror.restoreWork.init(RESTORE);
    return 0;
  },

  close(mirror: PreemptMirror): void {
    // First, so that no callback queues the work again.
    mmuIntervalNotifierRemove(mirror.notifier);
    mirror.restoreWork.cancelSync();
  },

  invalidate(mirror: PreemptMirror, range: NotifierRange, seq: number): boolean {
    // Preemption sleeps.
    return range.blockable && dmirror.invalidate.call(this, mirror, range, seq);
  },

  /** Needs mirror.lock. */
  unmap(mirror: PreemptMirror, start: number, end: number): void {
    if (mirror.pageTable.count(start, end) === 0) return;
    this.suspend(mirror);
    mirror.pageTable.unmap(start, end);
    mirror.restoreWork.queue();
  },

  suspend(mirror: PreemptMirror): void {
    mirror.queueManager.lock();
    if (!mirror.suspended) {
      mirror.queues.stop();
      this.switchContext(mirror);
      mirror.suspended = true;
    }
    mirror.queueManager.unlock();
  },

  switchContext(mirror: PreemptMirror): void {
    mirror.tlb.flush(0, TASK_SIZE);
  },

  /** mirror.lock keeps the queues from starting between a suspension and the unmapping that it was for. */
  restore(mirror: PreemptMirror): void {
    mirror.lock.lock();
    mirror.queueManager.lock();
    if (mirror.suspended) mirror.queues.start();
    mirror.suspended = false;
    mirror.queueManager.unlock();
    mirror.lock.unlock();
  },
});
