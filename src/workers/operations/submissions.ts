// The jobs that a process has submitted and not yet collected, and the verdict on how each ended.
import { cpu } from '../../shared/actor/cpu.js';
import { rawLock, rawUnlock } from '../../shared/actor/raw-lock.js';
import { describePage } from '../../shared/base/page.js';
import { checkFailure, hadNoCause, type Reliance } from '../../shared/check/failures.js';
import { isLeaving } from '../../shared/device/devices.js';
import type { Job } from '../../shared/device/job.js';
import { hasSignalled } from '../../shared/fence/fence.js';
import { type Binding, type BufferTable, describeBuffers } from '../../shared/framework/buffers.js';
import { type BaseMirror, mirrorWatch } from '../../shared/framework/mirror.js';
import { report } from '../../shared/log/report.js';
import { allocate, release } from '../../shared/memory/slab.js';
import { bool, coreStruct, int, long, ref } from '../../shared/memory/struct.js';
import { status } from '../program/format.js';
import { ALWAYS_LEGAL } from './driver-results.js';

export class Submission extends coreStruct('submission', {
  job: ref<Job>(),
  /** What its buffers cover, and what the oldest of them and the job have seen. */
  start: long,
  end: long,
  write: bool,
  stamp: int,
  excuses: int,
  /** It came from a process that did not open the file, and which may be gone before it runs. */
  inherited: bool,
  // Guarded by the lock of the mirror's buffer table.
  /** A buffer was unbound under it, so it may miss. */
  abandoned: bool,
  /** A thread has taken it, and will remove it. */
  taken: bool,
  next: ref<Submission>(),
}) {}

/** Oldest first. */
function withSubmissions<T>(mirror: BaseMirror, action: (all: Submission[]) => T): T {
  const { lock } = mirror.$buffers as BufferTable;
  rawLock(lock);
  const all: Submission[] = [];
  for (let one = mirror.$submissions as Submission | null; one; one = one.next) all.unshift(one);
  const result = action(all);
  rawUnlock(lock);
  return result;
}

/** A driver may refuse a caller that did not open the file. */
const isStranger = (mirror: BaseMirror): boolean => cpu.mm !== 0 && cpu.mm !== mirror.mm.$ref;

export const relianceOn = ({ node: { start, end }, write, stamp }: Binding): Reliance => ({ start, end, write, stamp });

/** Takes over the caller's reference to the job. It starts out taken. */
export function addSubmission(mirror: BaseMirror, job: Job, buffers: Binding[], excuses: number): Submission {
  const submission = Object.assign(allocate(Submission), {
    job,
    start: buffers[0].node.start,
    end: (buffers.at(-1) as Binding).node.end,
    write: buffers.some(({ write }) => write),
    stamp: buffers.reduce((oldest, { stamp }) => Math.min(oldest, stamp), Infinity),
    excuses,
    inherited: isStranger(mirror),
    taken: true,
  });
  withSubmissions(mirror, () => {
    submission.next = mirror.$submissions as Submission | null;
    mirror.$submissions = submission;
  });
  return submission;
}

export function leaveSubmission(mirror: BaseMirror, submission: Submission): void {
  withSubmissions(mirror, () => (submission.taken = false));
}

export function removeSubmission(mirror: BaseMirror, submission: Submission): void {
  withSubmissions(mirror, (all) => {
    const newer = all[all.indexOf(submission) + 1];
    if (newer) newer.next = submission.next;
    else mirror.$submissions = submission.next;
  });
  const { fence } = submission.job as Job;
  release(submission);
  fence.put();
}

/** Takes those that `choose` picks from the ones that nobody has taken. */
export function takeSubmissions(mirror: BaseMirror, choose: (free: Submission[]) => Submission[]): Submission[] {
  return withSubmissions(mirror, (all) => {
    const chosen = choose(all.filter(({ taken }) => !taken));
    for (const submission of chosen) submission.taken = true;
    return chosen;
  });
}

export function abandonJobsOn(mirror: BaseMirror, { node }: Binding): void {
  withSubmissions(mirror, (all) => {
    for (const one of all) if (one.start < node.end && node.start < one.end) one.abandoned = true;
  });
}

/** An error of `bind`, `submit` or a job needs a cause. Any buffer may be that, since a driver may validate them all. */
export function judgeError(mirror: BaseMirror, reliance: Reliance, excuses: number, error: number): void {
  if (error >= 0 || ALWAYS_LEGAL.includes(error) || isStranger(mirror) || isLeaving(mirror.$context)) return;
  const { start, end, write, stamp } = reliance;
  const others = describeBuffers(mirror, relianceOn);
  checkFailure(mirror.mm, { who: 'device', start, end, write, stamp, excuses, others, result: status(error) });
}

/** For a job whose fence has signalled. Returns its error, or 0. */
export function judgeJob(mirror: BaseMirror, submission: Submission): number {
  const job = submission.job as Job;
  const { error } = job.fence;
  if (submission.abandoned || isLeaving(mirror.$context) || (mirror.$context.closed && !job.missed)) return error;
  if (error === 0 && !job.pushed)
    report(
      'wrong-value',
      'a job succeeded without running',
      'Its fence signalled with no error, though the job was never pushed.',
    );
  if (submission.inherited && !job.missed) return error;
  if (!job.missed) judgeError(mirror, submission, submission.excuses, error);
  else if (hadNoCause(mirror.mm, [submission], submission.excuses)) {
    report(
      'wrong-value',
      'a job found no translation',
      `The job could not ${job.write ? 'write' : 'read'} ${describePage(job.missedAt)}, which was bound, listed and allowed throughout. This device cannot fault.`,
    );
  }
  return error;
}

/** Judges and forgets the jobs that have ended; with `all`, forgets the rest too. */
export function sweepSubmissions(mirror: BaseMirror, all: boolean): void {
  const hasEnded = ({ job }: Submission): boolean => hasSignalled((job as Job).fence);
  for (const submission of takeSubmissions(mirror, (free) => (all ? free : free.filter(hasEnded)))) {
    if (hasEnded(submission)) judgeJob(mirror, submission);
    removeSubmission(mirror, submission);
  }
}

mirrorWatch.jobsEnded = (mirror) => sweepSubmissions(mirror, true);
