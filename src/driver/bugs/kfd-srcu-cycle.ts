import {
  deriveDriver,
  ESRCH,
  type Mirror,
  mirrorOf,
  type Mm,
  mmgetNotZero,
  mmput,
  mmputAsync,
  MmuNotifier,
  mmuNotifierRegister,
  mmuNotifierUnregister,
  Mutex,
  notifierOps,
} from '../../shared/api.js';
import type { Bug } from '../lib/bug.js';
import { kfdQueues, type QueuesMirror } from '../lib/kfd-queues.js';

export const bug: Bug = {
  kinds: ['lock-order', 'deadlock'],
  fixed: 'fixed:kfd-srcu-cycle',
  origin: 'Linux 2a9de42e8d3c, CVE-2023-52632 (amdkfd)',
};

const fields = { processNotifier: MmuNotifier, processInfo: Mutex };
type ProcessMirror = QueuesMirror & Mirror<typeof fields>;

const PROCESS_OPS = notifierOps({
  release(notifier) {
    mirrorOf<ProcessMirror>(notifier).rebindWork.cancelSync();
  },
});

export const fixed = deriveDriver(kfdQueues, {
  name: 'kfd-process',
  summary: 'kfd-queues with a process notifier, whose release ends the restore work, and a lock that this work takes',
  fields,

  ioctls: {
    'set-attributes'(mirror: ProcessMirror): number {
      mirror.processInfo.lock();
      mirror.deferredWork.flush();
      mirror.processInfo.unlock();
      return 0;
    },
  },

  open(mirror: ProcessMirror): number {
    return kfdQueues.open.call(this, mirror) || mmuNotifierRegister(mirror.processNotifier, mirror.mm, PROCESS_OPS);
  },

  close(mirror: ProcessMirror): void {
    mmuNotifierUnregister(mirror.processNotifier);
    kfdQueues.close.call(this, mirror);
  },

  restore(mirror: ProcessMirror): void {
    mirror.processInfo.lock();
    this.rebindInBackground(mirror);
    mirror.processInfo.unlock();
  },

  /** The release callback waits for this worker, which therefore must not be the one to call it. */
  withMmInWorker({ mm }: Mirror, body: () => number): number {
    if (!mmgetNotZero(mm)) return -ESRCH;
    const err = body();
    mmputAsync(mm);
    return err;
  },

  putDeferred(mm: Mm): void {
    mmputAsync(mm);
  },
});

export default deriveDriver(fixed, {
  name: 'kfd-srcu-cycle',
  summary:
    "a worker's last mmput waits for the notifiers' SRCU, whose release callback waits, by way of an ioctl, for that worker",

  putDeferred(mm: Mm): void {
    mmput(mm);
  },
});
