// Running a context's jobs, in order, on an actor that lasts for as long as there are any. A context with no job
// counts as stopped, so its entries may be stale just while no job can run.
import * as atomic from '../actor/atomic.js';
import { settings } from '../actor/cpu.js';
import { rawLock, rawUnlock } from '../actor/raw-lock.js';
import { staticWords } from '../arena/arena.js';
import { label } from '../arena/labels.js';
import { errnoName } from '../base/errno-names.js';
import { ECANCELED, EFAULT } from '../base/errno.js';
import { describeRange, PAGE_SIZE } from '../base/page.js';
import { Path } from '../base/path-names.js';
import { accessed } from '../fault/access.js';
import { signalFromDevice } from '../fence/fence.js';
import { Touch } from '../frames/values.js';
import { asInterrupt, assertNothingHeld } from '../lockdep/held.js';
import { Ev } from '../log/events.js';
import { hit } from '../log/paths.js';
import { remark } from '../log/remarks.js';
import { report } from '../log/report.js';
import { retell } from '../log/trace.js';
import { nameOf, ownerName } from '../memory/names.js';
import { deref } from '../memory/views.js';
import { defineRole, join, spawn } from '../sched/actors.js';
import { point } from '../sched/point.js';
import { madeProgress } from '../sched/progress.js';
import { waitUntil, wakeWaiters } from '../sync/wait-queue.js';
import { deviceAccess } from './access.js';
import { Job, keepValues } from './job.js';
import { type Context, type Hardware, hardwareOf, QUEUES } from './types.js';
import { translationWatch } from './watch.js';

const JOBS = label("the device's jobs");

const engines = staticWords(2);
/** Not in the context, which may be freed as soon as its engine has left. */
const engineLeft = engines + 1;

/** Needs the hardware lock. */
export function dropStop(context: Context): void {
  context.stops--;
  if (settings.checks) translationWatch.started(context);
}

/** Returns the job's error, or 0. */
function run(context: Context, job: Job): number {
  const { start, end, write, value } = job;
  const values: number[] = [];
  hit(Path.jobRun);
  if (settings.tracing)
    remark('queues', `run ${nameOf(job)}: ${write ? 'write' : 'read'} ${describeRange(start, end)}`);
  for (let address = start, i = 0; address < end && job.cancelled === 0; address += PAGE_SIZE, i++) {
    if (!deviceAccess(context, address, write ? Touch.store : Touch.load, value + i)) {
      job.missed = job.cancelled === 0;
      job.missedAt = address;
      return job.cancelled || -EFAULT;
    }
    if (!write) values.push(accessed.value);
    madeProgress();
  }
  keepValues(job, values);
  return job.cancelled;
}

function retire(context: Context, job: Job): void {
  rawLock(hardwareOf(context));
  context.firstJob = job.next;
  context.aborting = (job.next?.cancelled ?? context.closed) !== 0;
  if (!job.next) context.stops++;
  rawUnlock(hardwareOf(context));
}

/** After a null the engine must not touch the context again. */
function nextJob(context: Context): Job | null {
  const hardware = hardwareOf(context);
  rawLock(hardware);
  const job = context.firstJob as Job | null;
  context.hasEngine = job !== null;
  rawUnlock(hardware);
  return job;
}

const ENGINE = defineRole('engine', (_, reference) => {
  const context = deref<Context>(reference);
  for (let job = nextJob(context); job; job = nextJob(context)) {
    const [finished, error] = [job, run(context, job)];
    signalFromDevice(job.fence, () => (retire(context, finished), error));
    // Like the signal, this comes from an interrupt.
    asInterrupt(() => finished.fence.put());
    assertNothingHeld();
  }
  wakeWaiters(engineLeft);
});

export function pushJob(context: Context, job: Job): void {
  if (!(job instanceof Job)) throw new TypeError('push needs the job that submit was given');
  if (job.context !== context)
    report(
      'api-misuse',
      "a job was pushed to another mirror's queues",
      'A job runs in the address space that it was submitted to.',
    );
  job.fence.get();
  point(Ev.call, QUEUES, 0);
  if (settings.tracing) retell(`push ${nameOf(job)} to the queues of ${ownerName(context)}`);
  rawLock(hardwareOf(context));
  if (job.pushed) report('api-misuse', 'a job was pushed twice', 'Each job runs once.');
  job.pushed = true;
  job.fence.context = context.timeline;
  job.fence.seqno = ++context.lastSeqno;
  job.cancelled = context.closed;
  const first = context.firstJob === null;
  if (first) context.firstJob = job;
  else (context.lastJob as Job).next = job;
  context.lastJob = job;
  if (first) dropStop(context);
  const needsEngine = !context.hasEngine;
  context.hasEngine = true;
  rawUnlock(hardwareOf(context));
  if (needsEngine) spawn(ENGINE, (context.device as Hardware).id, context.$ref, engines);
}

/** Each job ends before its next access, even while the queues are stopped. */
export function cancelJobs(context: Context, error: number): void {
  point(Ev.call, QUEUES, 0);
  if (settings.tracing) retell(`cancel the jobs of ${ownerName(context)} with ${errnoName(error)}`);
  rawLock(hardwareOf(context));
  for (let job = context.firstJob as Job | null; job; job = job.next) {
    hit(Path.jobCancelled);
    job.cancelled ||= error;
    context.aborting = true;
  }
  rawUnlock(hardwareOf(context));
  wakeWaiters(context.restarted);
}

/** For a close: no job runs from here on. */
export function endJobs(context: Context): void {
  context.closed ||= -ECANCELED;
  cancelJobs(context, -ECANCELED);
  const isIdle = (): boolean => {
    rawLock(hardwareOf(context));
    const { hasEngine } = context;
    rawUnlock(hardwareOf(context));
    return !hasEngine;
  };
  waitUntil(engineLeft, JOBS, isIdle);
}

export const hasEngines = (): boolean => atomic.load(engines) !== 0;

export function awaitEngines(): void {
  if (hasEngines()) join(engines);
}
