// The workloads of the studies that compare drivers. They act only through operations, so any driver can run them.
import { cpu, settings } from '../../shared/actor/cpu.js';
import { f64, i32 } from '../../shared/arena/arena.js';
import { sumCounters } from '../../shared/base/counters.js';
import { HPAGE_PAGES } from '../../shared/base/page.js';
import { Zone } from '../../shared/frames/frame.js';
import { usedFrames } from '../../shared/frames/zones.js';
import { Path } from '../../shared/log/paths.js';
import { mmapWriteLock, mmapWriteUnlock } from '../../shared/mm/mmap-lock.js';
import { madeProgress } from '../../shared/sched/progress.js';
import { isOffered } from '../operations/device-ops.js';
import { mmOfProcess, type Process } from '../operations/process.js';
import { CPU, makeOp, type Op, PROTECTIONS } from '../program/vocabulary.js';
import {
  atRate,
  defineTrial,
  endTrial,
  madviseOp,
  mmapOp,
  type Notes,
  pause,
  perform,
  populate,
  timed,
  timeLeft,
  timeRepeatedly,
} from './trial.js';

const PAGES_A_THREAD = 32;
/** Many threads wait so long for one another that each gets through few pages, and setting more up is slow. */
const pagesEach = (threads: number): number => Math.min(PAGES_A_THREAD, Math.ceil(512 / threads));
/** So far apart that no driver has two of them in one range, which the first invalidation would empty. */
const lonePage = (i: number): number => i * HPAGE_PAGES;

/** Each thread discards pages that every device has mapped, one at a time, at random intervals of `rest` µs on average. */
export const invalidations = defineTrial<{ threads: number; rest: number }>({
  threads: ({ threads }) => threads,

  before({ threads }, process) {
    for (let i = 0; i < threads * pagesEach(threads); i++) populate(process, lonePage(i), 1);
    for (let i = 0; i < threads * pagesEach(threads); i++)
      for (let dev = 0; dev < settings.gpus; dev++) perform(process, makeOp('read', dev, lonePage(i), 1));
  },

  thread(index, { threads, rest }, process) {
    const invalidation: number[] = [];
    do {
      pause(2 * rest * cpu.random.next());
      const discard = madviseOp(lonePage(index * pagesEach(threads) + invalidation.length), 1, 'dontneed');
      invalidation.push(timed(() => perform(process, discard)));
    } while (invalidation.length < pagesEach(threads) && timeLeft());
    return { times: { invalidation } };
  },
});

/** A thread discards a page that every device has bound and has just run a job on, and then has it bound again. */
export const boundPage = defineTrial<object>({
  threads: () => 1,
  before: (_, process) => populate(process, 0, 1),

  thread(_index, _params, process) {
    const invalidation: number[] = [];
    do {
      for (let dev = 0; dev < settings.gpus; dev++) {
        if (isOffered('bind')) perform(process, makeOp('bind', dev, 0, 1, PROTECTIONS.indexOf('rw')));
        perform(process, makeOp('write', dev, 0, 1, 1));
      }
      invalidation.push(timed(() => perform(process, madviseOp(0, 1, 'dontneed'))));
    } while (invalidation.length < PAGES_A_THREAD && timeLeft());
    return { times: { invalidation } };
  },
});

const FILE_PAGES = 16384;
const WRITER_REST_MICROSECONDS = 400;

/** A device reads a file that is not cached, a range at a time, while a CPU keeps taking mmap_lock for write. */
export const slowFaults = defineTrial<{ pages: number; unlockable: boolean }>({
  threads: () => 2,
  before: (_, process) => perform(process, mmapOp(0, FILE_PAGES, 'file-shared')),

  thread(index, { pages, unlockable }, process): Notes {
    const times: number[] = [];
    if (index === 0) {
      do {
        const read = makeOp(unlockable ? 'read-unlockable' : 'read', 0, times.length * pages, pages);
        times.push(timed(() => perform(process, read)));
      } while ((times.length + 1) * pages <= FILE_PAGES && timeLeft());
      endTrial();
      return { times: { fault: times } };
    }
    const mm = mmOfProcess(process);
    while (pause(2 * WRITER_REST_MICROSECONDS * cpu.random.next())) {
      times.push(timed(() => mmapWriteLock(mm)));
      mmapWriteUnlock(mm);
      madeProgress();
    }
    return { times: { writer: times } };
  },
});

/** A device writes one buffer over and over, while each CPU discards it `rate` times a millisecond. */
export const contestedBuffer = defineTrial<{ pages: number; rate: number; cpus: number }>({
  threads: ({ cpus }) => 1 + cpus,
  before: ({ pages }, process) => populate(process, 0, pages),

  thread(index, { pages, rate }, process): Notes {
    const [write, discard] = [makeOp('write', 0, 0, pages, 1), madviseOp(0, pages, 'dontneed')];
    if (index === 0) return { times: { pass: timeRepeatedly(() => perform(process, write)) } };
    const invalidation: number[] = [];
    // Or all CPUs would come at the same moments.
    if (index > 1) pause((1000 / rate) * cpu.random.next());
    atRate(rate, () => invalidation.push(timed(() => perform(process, discard))));
    return { times: { invalidation } };
  },
});

const VMA_PAGES = 8;
const VMA_STRIDE = 16;
const FAR_PAGE = 1 << 24;

/** Closing the device drops its translations and its notifiers without an invalidation. */
const sweep = (process: Process, vmas: number, times: number[], more: () => boolean): void => {
  perform(process, makeOp('close', 0));
  for (let i = 0; i < vmas && (i === 0 || more()); i++)
    times.push(timed(() => perform(process, makeOp('read', 0, i * VMA_STRIDE, VMA_PAGES))));
};

/**
 * A device is opened and faults in each of many VMAs, over and over. A CPU maps and unmaps pages that the device never
 * uses, in turn between those VMAs and far from them; so every callback and every retry is needless.
 */
export const unrelatedUnmaps = defineTrial<{ vmas: number; rate: number }>({
  threads: () => 2,

  before({ vmas }, process) {
    for (let i = 0; i < vmas; i++) populate(process, i * VMA_STRIDE, VMA_PAGES);
  },

  thread(index, { vmas, rate }, process): Notes {
    if (index === 0) {
      const fault: number[] = [];
      do sweep(process, vmas, fault, timeLeft);
      while (timeLeft());
      return { times: { fault } };
    }
    let unmaps = 0;
    atRate(rate, () => {
      const page = unmaps++ % 2 ? FAR_PAGE : cpu.random.below(vmas) * VMA_STRIDE + VMA_PAGES + 2;
      populate(process, page, 1);
      perform(process, makeOp('munmap', CPU, page, 1));
    });
    return { counts: { unmaps } };
  },

  after({ vmas }, process) {
    sweep(process, vmas, [], () => true);
    const callbacks = (): number => sumCounters(i32, f64)[Path.callbacks];
    const before = callbacks();
    const unmapAll = timed(() => perform(process, makeOp('munmap', CPU, 0, vmas * VMA_STRIDE)));
    return { times: { unmapAll: [unmapAll] }, counts: { unmapAllCallbacks: callbacks() - before } };
  },
});

/** A device and a CPU each keep adding to the same pages. The device's atomics need them to be its own. */
export const sharedCounters = defineTrial<{ pages: number }>({
  threads: () => 2,
  before: ({ pages }, process) => populate(process, 0, pages),

  thread(index, { pages }, process) {
    const add = makeOp('add', index === 0 ? 0 : CPU, 0, pages, 1);
    return { times: { [index === 0 ? 'devicePass' : 'cpuPass']: timeRepeatedly(() => perform(process, add)) } };
  },
});

const migrateOp = (huge: boolean): Op => makeOp(huge ? 'migrate-huge' : 'migrate', 0, 0, HPAGE_PAGES);

/** In turn: a device writes 2 MiB in its own memory, the CPU writes the first `touched` pages, and what left goes back. */
export const roundTrips = defineTrial<{ huge: boolean; touched: number }>({
  threads: () => 1,

  before({ huge }, process) {
    perform(process, mmapOp(0, HPAGE_PAGES));
    if (huge) perform(process, madviseOp(0, HPAGE_PAGES, 'hugepage'));
    perform(process, makeOp('write', CPU, 0, HPAGE_PAGES, 1));
    perform(process, migrateOp(huge));
  },

  thread(_index, { huge, touched }, process) {
    let pagesBack = 0;
    const round = timeRepeatedly(() => {
      perform(process, makeOp('write', 0, 0, HPAGE_PAGES, 1));
      const onDevice = usedFrames(Zone.firstDevice);
      perform(process, makeOp('write', CPU, 0, touched, 2));
      pagesBack += onDevice - usedFrames(Zone.firstDevice);
      perform(process, migrateOp(huge));
    });
    return { times: { round }, counts: { pagesBack } };
  },
});
