// Free-running random load, in short rounds. Each has a fresh machine and its own mix, and ends with the leak check.
// Since the load stops at the end of a round, a deadlock or a livelock soon stands alone, where it can be told for sure.
import { cpu } from '../../shared/actor/cpu.js';
import { throwIfHalted } from '../../shared/actor/halt.js';
import { WaitMode } from '../../shared/actor/waits.js';
import { f64, i32, staticWords } from '../../shared/arena/arena.js';
import { label } from '../../shared/arena/labels.js';
import { Board } from '../../shared/arena/text.js';
import { sumCounters } from '../../shared/base/counters.js';
import type { Finding } from '../../shared/base/finding.js';
import { Path } from '../../shared/base/path-names.js';
import { deriveSeed, Random } from '../../shared/base/random.js';
import { DEFAULT_SETTINGS, type MachineSettings, type Settings } from '../../shared/base/settings.js';
import { runMachine } from '../../shared/machine.js';
import { deref } from '../../shared/memory/struct.js';
import { defineRole, join, spawn } from '../../shared/sched/actors.js';
import { msleep, usleep } from '../../shared/sync/time.js';
import { waitUntil, wakeWaiters } from '../../shared/sync/wait-queue.js';
import { runOps } from '../operations/interpreter.js';
import { type Process, withFirstProcess } from '../operations/process.js';
import type { Feature } from '../program/features.js';
import type { Lesson } from '../program/lessons.js';
import type { Op } from '../program/vocabulary.js';
import { Generator } from '../workload/generator.js';
import { drawFeatures, makeMix, type Mix } from '../workload/mix.js';
import { interrupted } from './common.js';
import { toFinding } from './describe.js';
import { History } from './history.js';
import { rigWith } from './rig.js';

export interface StressJob {
  machine: Partial<MachineSettings>;
  cpus: number;
  seed: number;
  milliseconds: number;
  /** These in every round, in place of a random choice. */
  features?: Feature[];
  holdTimes?: boolean;
  /** What lockdep has learnt so far in this command. */
  lessons?: Lesson[];
  /** Go on after a cycle between runs. */
  keepGoing?: boolean;
  /** Titles that end only their round. */
  skip?: string[];
}

export interface StressOutcome {
  rounds: number;
  finding?: Finding;
  /** The features of the round that found it. */
  features?: Feature[];
  /** Cycles of lock orders between runs. */
  cycles: Lesson[][];
  lessons: Lesson[];
  /** The titles of `skip` that came. */
  skipped: string[];
  /** Whether a round in which a device access succeeded ran to its end. */
  wasTested: boolean;
}

const ROUND_MS = 120;
/** A short run on a busy host may have this many, to get as far as one device access. */
const PATIENT_ROUNDS = 32;
const ENDING_MS = 4;
const KSWAPD_PAUSE_MICROSECONDS = 300;
const AFTERLIFE_PAUSE_MICROSECONDS = 100;
const FAILURE_RATE = 0.01;
const WINDOWS = [2, 4, 8, 8, 16, 24, 48, 96];
const JITTERS = [10, 40, 40, 150, 600];
/** The largest memory that the workload will try to overfill. */
const MAX_PRESSURED_MEMORY = 8192;
const CHANCES: Partial<Record<Feature, number>> = {
  uffd: 0.6,
  ioctl: 0.7,
  thp: 0.2,
  hugetlb: 0.15,
  pressure: 0.15,
  special: 0.2,
};
const USUAL_CHANCE = 0.4;
const STRESS_LATENCIES = { tlbLatency: 10, ioLatency: 20, uffdLatency: 5 };

const mixBoard = new Board<Mix>(1 << 16);
const group = staticWords(1);
const roundOver = staticWords(1);
const arrived = staticWords(2);
const arrivals = arrived + 1;
const START = label('the other threads to start');

function defineLoad(name: string, next: (generator: Generator, ordinal: number) => Op[]): number {
  return defineRole(name, (ordinal, reference) => {
    const generator = new Generator(mixBoard.read(), new Random(cpu.random.below(2 ** 32)));
    Atomics.add(i32, arrived, 1);
    wakeWaiters(arrivals);
    const process = deref<Process>(reference);
    while (Atomics.load(i32, roundOver) === 0) {
      // Operations on a process that is gone reach no scheduling point, and are too quick to be worth counting many of.
      throwIfHalted();
      if (Atomics.load(i32, process.terminated) !== 0) usleep(AFTERLIFE_PAUSE_MICROSECONDS);
      runOps(process, next(generator, ordinal));
    }
  });
}

const CPU_ACTOR = defineLoad('cpu', (generator) => generator.cpu());
// Mostly its own device, but two actors in one mirror is where many races are.
const GPU_ACTOR = defineLoad('gpu', (generator, dev) =>
  generator.device(cpu.random.chance(0.7) ? dev : generator.anyDevice()),
);
const KSWAPD = defineLoad('kswapd', (generator) => {
  usleep(KSWAPD_PAUSE_MICROSECONDS);
  return generator.kernel();
});

function planRound(job: StressJob, random: Random): { mix: Mix; settings: Settings } {
  const rig = rigWith(job.machine.gpus ?? DEFAULT_SETTINGS.gpus);
  const features = drawFeatures(random, rig, (feature) =>
    job.features ? Number(job.features.includes(feature)) : (CHANCES[feature] ?? USUAL_CHANCE),
  );
  const pressure = features.includes('pressure');
  const scarce = pressure
    ? { memory: random.pick([32, 64, 640]), deviceMemory: random.pick([8, 1024]), swap: random.pick([16, 4096, 4096]) }
    : {};
  const settings: Settings = {
    ...DEFAULT_SETTINGS,
    ...STRESS_LATENCIES,
    ...scarce,
    ...job.machine,
    holdTimes: job.holdTimes ?? false,
    jitter: random.pick(JITTERS),
    failureRate: features.includes('failures') ? FAILURE_RATE : 0,
  };
  // Overfilling memory spreads the actors thin, so some rounds keep them close together even under pressure.
  const overfill = pressure && settings.memory <= MAX_PRESSURED_MEMORY && random.chance(0.6);
  const pages = overfill ? settings.memory * 2 : random.pick(WINDOWS);
  return { mix: makeMix(random, features, rig, pages), settings };
}

function round(job: StressJob, mix: Mix, random: Random, timeLeft: () => number): void {
  mixBoard.post(mix);
  withFirstProcess((process) => {
    const generator = new Generator(mix, random);
    runOps(process, generator.setup());
    for (let i = 0; i < job.cpus; i++) spawn(CPU_ACTOR, i, process.$ref, group);
    for (let i = 0; i < mix.rig.gpus; i++) spawn(GPU_ACTOR, i, process.$ref, group);
    if (generator.kernel().length > 0) spawn(KSWAPD, -1, process.$ref, group);
    waitUntil(arrivals, START, () => Atomics.load(i32, arrived) === Atomics.load(i32, group), { mode: WaitMode.idle });
    msleep(Math.max(1, Math.min(ROUND_MS, timeLeft())));
    for (let i = 0; i < ENDING_MS && (generator.has('oom') || generator.has('exit')); i++) {
      runOps(process, generator.ending());
      msleep(1);
    }
    Atomics.store(i32, roundOver, 1);
    join(group);
    runOps(process, generator.sweep('read'));
  });
}

export function stress(job: StressJob): StressOutcome {
  // The clock starts once the threads have: on a busy host, a short run could otherwise end before its load began.
  let end: number | undefined;
  const timeLeft = (): number => (end ??= performance.now() + job.milliseconds) - performance.now();
  const history = new History(job.lessons);
  const cycles: Lesson[][] = [];
  const accesses = (): number => sumCounters(i32, f64)[Path.deviceAccesses];
  const before = accesses();
  const skipped = new Set<string>();
  let rounds = 0;
  let wasTested = false;
  const goesOn = (): boolean => timeLeft() > 0 || (rounds < PATIENT_ROUNDS && accesses() === before);
  const outcome = (): StressOutcome => ({ rounds, cycles, lessons: history.lessons, skipped: [...skipped], wasTested });
  do {
    const seed = deriveSeed(job.seed, rounds++);
    const random = new Random(seed);
    const { mix, settings } = planRound(job, random);
    const beforeRound = accesses();
    const verdict = runMachine({ settings, seed }, () => round(job, mix, random, timeLeft));
    if (verdict) {
      const finding = toFinding(verdict);
      if (!job.skip?.includes(finding.title)) return { ...outcome(), finding, features: mix.features };
      skipped.add(finding.title);
      continue;
    }
    wasTested ||= accesses() > beforeRound;
    cycles.push(...history.absorb());
  } while (goesOn() && !interrupted() && (job.keepGoing || cycles.length === 0));
  return outcome();
}
