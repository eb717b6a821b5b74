// A driver for a device that cannot fault: it binds buffers, and runs jobs on them. Check it after each change:
//
//   npx --no -- mirrorlab stress --driver FILE     random load on real threads
//   npx --no -- mirrorlab hunt --driver FILE       a search for races, with a replay file for each finding
//
// Names are the kernel's in camelCase, and errors are negative errnos; docs/api.md in the package lists them all.
// Callbacks run on many threads at once. Each thread has its own copy of this module, so state belongs in
// `fields`, which are in shared memory. Addresses have 47 bits: keep |, & and << away from them.
import {
  bool,
  type BufferRequest,
  defineDriver,
  DMA_RESV_USAGE_BOOKKEEP,
  DmaResv,
  EBUSY,
  EFAULT,
  ENOMEM,
  HMM_PFN_REQ_FAULT,
  HMM_PFN_REQ_WRITE,
  type HmmRange,
  hmmRange,
  hmmRangeFaultUnlockedTimeout,
  type Job,
  kfree,
  kzalloc,
  long,
  type Mirror,
  mmgetNotZero,
  mmput,
  mmuIntervalReadRetry,
  mmuIntervalSetSeq,
  type NotifierRange,
  struct,
} from 'mirrorlab';

const TIMEOUT_MS = 1000;

// A mirror is one process on one device. It comes with mm, lock, notifier, pageTable, tlb and queues; this is added.
// The reservation has the fence of every job. mirror.lock guards the device page table and the notifier's sequence.
const fields = { resv: DmaResv };
type MyMirror = Mirror<typeof fields>;

const UserBuffer = struct('user_buffer', { start: long, end: long, write: bool });
type MyBuffer = InstanceType<typeof UserBuffer>;

export default defineDriver({
  name: 'my-driver',
  fields,

  // The process registers a range. What this returns comes back in submit and unbind.
  bind(_mirror: MyMirror, request: BufferRequest) {
    const buffer = kzalloc(UserBuffer);
    if (!buffer) return -ENOMEM;
    buffer.start = request.start;
    buffer.end = request.end;
    buffer.write = request.write;
    return buffer;
  },

  unbind(mirror: MyMirror, buffer: MyBuffer) {
    mirror.lock.lock();
    this.takeAway(mirror, buffer.start, buffer.end);
    mirror.lock.unlock();
    kfree(buffer);
  },

  // The CPU side is about to change `range`. Once this returns, the device must not be able to reach the old pages.
  invalidate(mirror: MyMirror, range: NotifierRange, seq: number): boolean {
    if (!range.blockable) return false;
    mirror.lock.lock();
    // Tells any submission in progress that the pages it has found are stale.
    mmuIntervalSetSeq(mirror.notifier, seq);
    this.takeAway(mirror, range.start, range.end);
    mirror.lock.unlock();
    return true;
  },

  // Needs mirror.lock. A miss is fatal to a job, and a job can reach every entry, so all of them must end first.
  takeAway(mirror: MyMirror, start: number, end: number) {
    if (mirror.pageTable.count(start, end) === 0) return;
    mirror.resv.waitTimeout(DMA_RESV_USAGE_BOOKKEEP, false, Infinity);
    mirror.pageTable.unmap(start, end);
    mirror.tlb.flush(start, end);
  },

  // Map every page of the buffers, and hand the job to the device.
  submit(mirror: MyMirror, job: Job, buffers: MyBuffer[]): number {
    // The process may have exited; if not, this keeps its address space.
    if (!mmgetNotZero(mirror.mm)) return -EFAULT;
    let err;
    do err = this.trySubmit(mirror, job, buffers);
    while (err === -EBUSY);
    mmput(mirror.mm);
    return err;
  },

  trySubmit(mirror: MyMirror, job: Job, buffers: MyBuffer[]): number {
    // 1. Fault the pages in, each range under a sequence. This takes mmap_lock, which comes before a reservation.
    const ranges: HmmRange[] = [];
    for (const { start, end, write } of buffers) {
      const defaultFlags = HMM_PFN_REQ_FAULT | (write ? HMM_PFN_REQ_WRITE : 0);
      const range = hmmRange({ notifier: mirror.notifier, start, end, defaultFlags });
      const err = hmmRangeFaultUnlockedTimeout(range, TIMEOUT_MS);
      if (err < 0) return err;
      ranges.push(range);
    }

    // 2. Make room for the fence. That may reclaim, and so call invalidate: mirror.lock must not be held yet.
    mirror.resv.lock();
    let err = mirror.resv.reserveFences(1);

    // 3. From the check until the fence is where invalidate will find it, no invalidation may get in.
    mirror.lock.lock();
    if (err === 0 && ranges.some((range) => mmuIntervalReadRetry(mirror.notifier, range.notifierSeq))) err = -EBUSY;
    for (const range of ranges) err ||= mirror.pageTable.map(range);
    if (err === 0) {
      mirror.queues.push(job);
      mirror.resv.addFence(job.fence, DMA_RESV_USAGE_BOOKKEEP);
    }
    mirror.lock.unlock();
    mirror.resv.unlock();
    return err;
  },

  // The last job has ended, and the buffers have been unbound.
  close(mirror: MyMirror) {
    mirror.resv.fini();
  },
});
