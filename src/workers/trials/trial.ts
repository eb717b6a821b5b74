// A trial is one short timed run of a study's workload on a fresh machine. This is what all of them share.
import { now } from '../../shared/actor/clock.js';
import { cpu } from '../../shared/actor/cpu.js';
import { expectContention, VIRTUAL } from '../../shared/actor/virtual-clock.js';
import { waitingFor, WaitMode } from '../../shared/actor/waits.js';
import { f64, i32, staticWords } from '../../shared/arena/arena.js';
import { label } from '../../shared/arena/labels.js';
import { getText, putText } from '../../shared/arena/text.js';
import { MOST_COST } from '../../shared/base/costs.js';
import { sumCounters } from '../../shared/base/counters.js';
import { Limit } from '../../shared/base/layout.js';
import { COUNTER_NAMES } from '../../shared/base/path-names.js';
import { wasHurried } from '../../shared/sched/virtual.js';
import { delayUntil, waitOn, wakeAll } from '../../shared/sched/wait.js';
import { usleep } from '../../shared/sync/time.js';
import { execute } from '../operations/execute.js';
import type { Process } from '../operations/process.js';
import type { Scenario } from '../operations/scenario.js';
import { formatOp } from '../program/format.js';
import { ADVICE, CPU, makeOp, MAPPING_KINDS, type Op, PROTECTIONS } from '../program/vocabulary.js';

/** What one thread measured. */
export interface Notes {
  counts?: Record<string, number>;
  /** In microseconds. */
  times?: Record<string, number[]>;
}

export interface TrialResult {
  /** By thread, with those of `after` last. */
  notes: Notes[];
  /** From the common start until the last thread ended. */
  seconds: number;
  /** The machine's counters over that time. */
  counters: Record<string, number>;
  /** Why this workload cannot be measured here. */
  refusal?: string;
  wasHurried: boolean;
}

export interface Trial<Params> {
  threads(params: Params): number;
  /** Not timed. */
  before?(params: Params, process: Process): void;
  /** Works until `timeLeft()` says no. */
  thread(index: number, params: Params, process: Process): Notes;
  /** Not timed. */
  after?(params: Params, process: Process): Notes;
}

export type TrialScenario<Params> = Scenario<null, Params & { milliseconds: number }, TrialResult>;

/** The driver does not handle this workload, or something that the trial needs is missing. No rule is broken. */
export class Refusal extends Error {}

const START = label('the start of the trial');
const arrivals = staticWords(4);
const started = arrivals + 1;
const refusal = arrivals + 2;
const awake = arrivals + 3;
const startTime = staticWords(4) >> 1;
const deadline = startTime + 1;
const notesOf = staticWords(Limit.actors);

/** Only the leading thread uses this, in setup and in finish. */
let countersBefore: number[] = [];

export function timeLeft(): boolean {
  return now() < f64[deadline];
}

/** For a thread that has run out of work, so that the others do not go on unopposed. */
export function endTrial(): void {
  f64[deadline] = 0;
}

/** Sleeps, though not past the end of the trial. Returns whether there is time left. */
export function pause(microseconds: number): boolean {
  usleep(Math.max(0, Math.min(microseconds, f64[deadline] - now())));
  return timeLeft();
}

/** Runs `step` so many times a millisecond, or as often as it can. It does not catch up after a delay. */
export function atRate(perMillisecond: number, step: () => void): void {
  let next: number;
  do {
    next = now() + 1000 / perMillisecond;
    step();
  } while (pause(next - now()));
}

/** Microseconds, to the nanosecond. */
export function timed(work: () => unknown): number {
  const start = now();
  work();
  return Math.round((now() - start) * 1000) / 1000;
}

/** Keeps a thread's notes small, however fast the host. */
const MOST_TIMES = 100_000;

/** At least once, and until the trial ends. */
export function timeRepeatedly(work: () => unknown): number[] {
  const times: number[] = [];
  do times.push(timed(work));
  while (times.length < MOST_TIMES && timeLeft());
  endTrial();
  return times;
}

/** A driver may give up on a busy range, and its caller then asks again. */
const GAVE_UP = /^(EBUSY|EAGAIN|ETIME|ETIMEDOUT)$/;
/** Once the trial's time is up, and nothing should keep it busy any more. */
const MOST_TRIES = 100;

export function perform(process: Process, op: Op): void {
  for (let tries = 0; ;) {
    const result = execute(process, op);
    if (result.startsWith('ok')) return;
    if (!GAVE_UP.test(result) || (!timeLeft() && ++tries >= MOST_TRIES))
      throw new Refusal(`"${formatOp(op)}" gave ${result}`);
  }
}

export function mmapOp(page: number, count: number, kind: (typeof MAPPING_KINDS)[number] = 'private'): Op {
  return makeOp('mmap', CPU, page, count, PROTECTIONS.indexOf('rw'), MAPPING_KINDS.indexOf(kind));
}

export function madviseOp(page: number, count: number, advice: (typeof ADVICE)[number]): Op {
  return makeOp('madvise', CPU, page, count, 0, ADVICE.indexOf(advice));
}

/** Maps private memory and gives every page a frame. */
export function populate(process: Process, page: number, count: number): void {
  perform(process, mmapOp(page, count));
  perform(process, makeOp('write', CPU, page, count, 1));
}

function unlessRefused(work: () => Notes | void): Notes {
  if (Atomics.load(i32, refusal) !== 0) return {};
  try {
    return work() ?? {};
  } catch (thrown) {
    if (!(thrown instanceof Refusal)) throw thrown;
    Atomics.store(i32, refusal, putText(thrown.message));
    return {};
  }
}

function setStart(time: number, milliseconds: number): void {
  f64[startTime] = time;
  f64[deadline] = time + 1000 * milliseconds;
}

/** In virtual time, longer than any waking takes. */
const LEAD_MICROSECONDS = (4 * MOST_COST) / 1000;

/** Starting a thread can take longer than a trial, and a sleeper wakes late; so all meet asleep, and again awake. */
function startTogether(threads: number, milliseconds: number): void {
  if (Atomics.add(i32, arrivals, 1) === threads - 1) {
    if (VIRTUAL) setStart(now() + LEAD_MICROSECONDS, milliseconds);
    wakeAll(arrivals);
  }
  waitingFor(START, 0, WaitMode.idle);
  for (let seen: number; (seen = Atomics.load(i32, arrivals)) < threads;) waitOn(arrivals, seen);
  if (VIRTUAL) {
    delayUntil(f64[startTime]);
    // Or the first to run would have the locks to itself for a while.
    return expectContention(cpu.id);
  }

  if (Atomics.add(i32, awake, 1) === threads - 1) {
    setStart(now(), milliseconds);
    Atomics.store(i32, started, 1);
  }
  while (Atomics.load(i32, started) === 0);
}

export function defineTrial<Params>(trial: Trial<Params>): TrialScenario<Params> {
  return {
    // A run with one actor does without Atomics, which would flatter it; so there is always a second, if only idle.
    threads: (params) => Math.max(2, trial.threads(params)),

    setup(params, process) {
      unlessRefused(() => trial.before?.(params, process));
      countersBefore = sumCounters(i32, f64);
      return null;
    },

    thread(_state, index, params, process) {
      if (index >= trial.threads(params)) return;
      startTogether(trial.threads(params), params.milliseconds);
      const notes = unlessRefused(() => trial.thread(index, params, process));
      const ended = now();
      i32[notesOf + index] = putText(JSON.stringify({ notes, ended }));
      if (i32[notesOf + index] === 0) throw new Error("a trial's notes are too large to pass back");
    },

    finish(_state, params, process) {
      const counts = sumCounters(i32, f64).map((count, i) => [COUNTER_NAMES[i], count - countersBefore[i]] as const);
      const threads = Array.from(
        { length: trial.threads(params) },
        (_, index) => JSON.parse(getText(i32[notesOf + index])) as { notes: Notes; ended: number },
      );
      return {
        notes: [...threads.map(({ notes }) => notes), unlessRefused(() => trial.after?.(params, process))],
        seconds: (Math.max(...threads.map(({ ended }) => ended)) - f64[startTime]) / 1e6,
        counters: Object.fromEntries(counts),
        refusal: getText(i32[refusal]) || undefined,
        wasHurried: wasHurried(),
      };
    },
  };
}
