// Operations on a device that cannot fault: binding buffers, and running jobs on them.
import { settings } from '../../shared/actor/cpu.js';
import { excuseCount } from '../../shared/actor/excuses.js';
import { EINTR, EINVAL, EPERM } from '../../shared/base/errno.js';
import { createJob, type Job, valuesOf } from '../../shared/device/job.js';
import { type Binding, dropBuffers, putBuffer, useBuffers } from '../../shared/framework/buffers.js';
import type { BufferRequest } from '../../shared/framework/driver.js';
import type { BaseMirror } from '../../shared/framework/mirror.js';
import { remark } from '../../shared/log/remarks.js';
import { forgetReturns } from '../../shared/log/returns.js';
import type { Struct } from '../../shared/memory/layouts.js';
import { nameOf } from '../../shared/memory/names.js';
import { okWith, status } from '../program/format.js';
import { type Op, PROTECTIONS } from '../program/vocabulary.js';
import { endOf, startOf } from './cpu-ops.js';
import { driver, returned } from './driver-results.js';
import {
  abandonJobsOn,
  addSubmission,
  judgeError,
  judgeJob,
  leaveSubmission,
  removeSubmission,
  type Submission,
  takeSubmissions,
} from './submissions.js';

/** A process that submits more first waits for the oldest. */
const MAX_OUTSTANDING = 8;

const requestOf = (op: Op, write: boolean, unlockable: boolean): BufferRequest => ({
  start: startOf(op),
  end: endOf(op),
  write,
  unlockable,
});

function useOrJudge(mirror: BaseMirror, request: BufferRequest, keep: boolean): Binding[] | number {
  const [stamp, excuses] = [mirror.mm.layoutStamp, excuseCount()];
  forgetReturns();
  const buffers = useBuffers(mirror, request, keep);
  // A write to a buffer that is bound for reading is the program's own mistake.
  if (typeof buffers === 'number' && buffers !== -EPERM) judgeError(mirror, { ...request, stamp }, excuses, buffers);
  return buffers;
}

/** Runs `use` on the submitted job while its buffers are still held. Returns what that does, or a negative errno. */
function submit<T>(
  mirror: BaseMirror,
  op: Op,
  request: BufferRequest,
  keep: boolean,
  use: (submission: Submission) => T,
): T | number {
  const excuses = excuseCount();
  const buffers = useOrJudge(mirror, request, keep);
  if (typeof buffers === 'number') return buffers;
  const job = createJob(mirror.$context, { ...request, value: op.value | 0 });
  const submission = addSubmission(mirror, job, buffers, excuses);
  const listed = buffers.map(({ object }) => object as Struct);
  forgetReturns();
  if (settings.tracing) remark('callback', `submit ${nameOf(job)}, listing ${listed.map(nameOf).join(', ')}`);
  const error = returned('submit', driver().submit(mirror, job, listed));
  if (error < 0) {
    judgeError(mirror, submission, excuses, error);
    removeSubmission(mirror, submission);
  }
  // Another thread may have unbound one before the job was on record.
  else if (keep) for (const buffer of buffers) if (!buffer.kept) abandonJobsOn(mirror, buffer);
  const result = error < 0 ? error : use(submission);
  for (const buffer of buffers) putBuffer(mirror, buffer);
  return result;
}

/** Waits for a job that this thread has taken. A process that is killed leaves it running. */
function collect(mirror: BaseMirror, submission: Submission, values?: number[]): number {
  const job = submission.job as Job;
  if (job.fence.wait(true) < 0) {
    submission.abandoned = true;
    leaveSubmission(mirror, submission);
    return -EINTR;
  }
  const error = judgeJob(mirror, submission);
  if (values) for (const value of valuesOf(job)) values.push(value);
  removeSubmission(mirror, submission);
  return error;
}

/** Waits for all but the newest `spared`, and returns the first error. */
export function collectJobs(mirror: BaseMirror, spared: number): number {
  const oldest = takeSubmissions(mirror, (free) => free.slice(0, Math.max(0, free.length - spared)));
  return oldest.map((submission) => collect(mirror, submission)).find((error) => error < 0) ?? 0;
}

/** A plain read or write: pages that are in no buffer get one for as long as the job takes. */
export function runJob(mirror: BaseMirror, op: Op, write: boolean, unlockable: boolean): string {
  const values: number[] = [];
  const error = submit(mirror, op, requestOf(op, write, unlockable), false, (submission) =>
    collect(mirror, submission, values),
  );
  return error < 0 ? status(error) : okWith(values);
}

export function startJob(mirror: BaseMirror, op: Op, write: boolean): number {
  collectJobs(mirror, MAX_OUTSTANDING - 1);
  return submit(mirror, op, requestOf(op, write, true), true, (submission) => (leaveSubmission(mirror, submission), 0));
}

export function bind(mirror: BaseMirror, op: Op): number {
  if (PROTECTIONS[op.value] === 'none') return -EINVAL;
  const buffers = useOrJudge(mirror, requestOf(op, PROTECTIONS[op.value] === 'rw', true), true);
  if (typeof buffers === 'number') return buffers;
  for (const buffer of buffers) putBuffer(mirror, buffer);
  return 0;
}

export function unbind(mirror: BaseMirror, op: Op): number {
  dropBuffers(mirror, startOf(op), endOf(op), (buffer) => abandonJobsOn(mirror, buffer));
  return 0;
}
