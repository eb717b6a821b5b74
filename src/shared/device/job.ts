// A job: loads or stores of a range of pages, which the device makes by itself, and a fence that signals at their end.
import { i32 } from '../arena/arena.js';
import { alignDown } from '../base/page.js';
import { DmaFence } from '../fence/fence.js';
import { dmaFenceContextAlloc, dmaFenceOps } from '../fence/ops.js';
import { allocate, release } from '../memory/slab.js';
import { bool, coreStruct, int, long, ref, useAsView, words } from '../memory/struct.js';
import { parentOf } from '../memory/views.js';
import { kfreeRcu } from '../sync/rcu.js';
import type { Context } from './types.js';

const VALUES_PER_CHUNK = 120;

class Values extends coreStruct('job_values', { count: int, next: ref<Values>(), words: words(VALUES_PER_CHUNK) }) {}

export class Job extends coreStruct(
  'job',
  {
    /** Its references are the job's. The device signals it, with -EFAULT after a miss. */
    fence: DmaFence,
    /** The program asked for the lock-dropping fault, as it must for userfaultfd memory. */
    unlockable: bool,
    start: long,
    end: long,
    write: bool,
    /** What a write stores in its first page. */
    value: int,
    context: ref<Context>(),
    // Guarded by the hardware lock.
    pushed: bool,
    next: ref<Job>(),
    /** The error that it was cancelled with, or 0. */
    cancelled: int,
    // Written before the signal.
    missed: bool,
    missedAt: long,
    values: ref<Values>(),
  },
  { shows: ['fence', 'unlockable'] },
) {
  static {
    useAsView(this);
  }
}

const JOB_FENCE = dmaFenceOps('job', {
  release(fence) {
    const job = parentOf<Job>(fence);
    for (let chunk = job.values; chunk;) {
      const { next } = chunk;
      release(chunk);
      chunk = next;
    }
    kfreeRcu(job);
  },
});

export interface JobOrder {
  start: number;
  end: number;
  write: boolean;
  value: number;
  unlockable: boolean;
}

/** With one reference. It gets its place on the context's timeline when it is pushed. */
export function createJob(context: Context, order: JobOrder): Job {
  const job = Object.assign(allocate(Job), order);
  job.context = context;
  job.fence.init(JOB_FENCE, dmaFenceContextAlloc(), 0);
  return job;
}

export function keepValues(job: Job, values: number[]): void {
  for (let from = alignDown(values.length - 1, VALUES_PER_CHUNK); from >= 0; from -= VALUES_PER_CHUNK) {
    const chunk = allocate(Values);
    const part = values.slice(from, from + VALUES_PER_CHUNK);
    i32.set(part, chunk.words);
    chunk.count = part.length;
    chunk.next = job.values;
    job.values = chunk;
  }
}

export function valuesOf(job: Job): number[] {
  const values: number[] = [];
  for (let chunk = job.values; chunk; chunk = chunk.next)
    for (let i = 0; i < chunk.count; i++) values.push(i32[chunk.words + i] >>> 0);
  return values;
}
