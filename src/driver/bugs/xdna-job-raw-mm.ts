import {
  containerOf,
  current,
  deriveDriver,
  ENOMEM,
  ESRCH,
  type Job,
  kfree,
  kzalloc,
  type Mirror,
  type Mm,
  mmdrop,
  mmgetNotZero,
  mmgrab,
  mmputAsync,
  ref,
  struct,
  Work,
  workFunction,
  Workqueue,
  WQ_MEM_RECLAIM,
  WQ_ORDERED,
} from '../../shared/api.js';
import type { Bug } from '../lib/bug.js';
import userptr, { type Userptr, type UserptrMirror } from '../userptr.js';

export const bug: Bug = {
  kinds: ['use-after-free'],
  fixed: 'fixed:xdna-job-raw-mm',
  origin: 'Linux faebb7ba1ac6, CVE-2026-68380 (amdxdna)',
};

const fields = { scheduler: Workqueue };
type SchedulingMirror = UserptrMirror & Mirror<typeof fields>;

class ScheduledJob extends struct('sched_job', { work: Work, mirror: ref<Mirror>(), job: ref<Job>(), mm: ref<Mm>() }) {}

const RUN_JOB = workFunction<{ releaseMm(mm: Mm): void }>('run_job', function (work) {
  const scheduled = containerOf(work, ScheduledJob);
  const [job, mm] = [scheduled.job as Job, scheduled.mm as Mm];
  if (mmgetNotZero(mm)) {
    scheduled.mirror?.queues.push(job);
    mmputAsync(mm);
  } else {
    job.fence.setError(-ESRCH);
    job.fence.signal();
  }
  job.fence.put();
  this.releaseMm(mm);
  kfree(scheduled);
});

export const fixed = deriveDriver(userptr, {
  name: 'xdna',
  summary: "userptr with a scheduler that starts each job later, if its submitter's address space is still there",
  processContext: true,
  fields,

  open(mirror: SchedulingMirror): number {
    mirror.scheduler.init(WQ_MEM_RECLAIM | WQ_ORDERED);
    return 0;
  },

  close(mirror: SchedulingMirror): void {
    mirror.scheduler.destroy();
    userptr.close.call(this, mirror);
  },

  submit(mirror: SchedulingMirror, job: Job, buffers: Userptr[]): number {
    const scheduled = kzalloc(ScheduledJob);
    if (!scheduled) return -ENOMEM;
    scheduled.mirror = mirror;
    scheduled.job = job;
    scheduled.mm = current().mm;
    scheduled.work.init(RUN_JOB);
    const err = this.validate(mirror, job, buffers, () => {
      job.fence.get();
      this.holdMm(scheduled.mm as Mm);
      scheduled.work.queue(mirror.scheduler);
    });
    if (err < 0) kfree(scheduled);
    return err;
  },

  holdMm(mm: Mm): void {
    mmgrab(mm);
  },

  releaseMm(mm: Mm): void {
    mmdrop(mm);
  },
});

export default deriveDriver(fixed, {
  name: 'xdna-job-raw-mm',
  summary: "a job keeps its submitter's mm with no reference, and the scheduler uses it after that process has gone",

  holdMm(): void {},
  releaseMm(): void {},
});
