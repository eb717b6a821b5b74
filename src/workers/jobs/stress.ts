// Free-running random load, in short rounds. Each has a fresh machine and its own mix, and ends with the leak check.
// Since the load stops at the end of a round, a deadlock or a livelock soon stands alone, where it can be told for sure.
import { f64, i32 } from '../../shared/arena/arena.js';
import { sumCounters } from '../../shared/base/counters.js';
import type { Finding } from '../../shared/base/finding.js';
import { Path } from '../../shared/base/path-names.js';
import { deriveSeed, Random } from '../../shared/base/random.js';
import { DEFAULT_SETTINGS, type MachineSettings, type Settings } from '../../shared/base/settings.js';
import { runMachine } from '../../shared/machine.js';
import type { Feature } from '../program/features.js';
import type { Lesson } from '../program/lessons.js';
import { drawFeatures, makeMix } from '../workload/mix.js';
import { interrupted } from './common.js';
import { toFinding } from './describe.js';
import { History } from './history.js';
import { rigWith } from './rig.js';
import { drawRota } from './rota.js';
import { type Round, runRound } from './stress-round.js';

export interface StressJob {
  machine: Partial<MachineSettings>;
  cpus: number;
  /** That the load may use. */
  cores?: number;
  seed: number;
  milliseconds: number;
  /** By Date.now(). A slow start cuts the load short to end by then, but by no more than half. */
  deadline?: number;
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

/** Rounds grow, so that a short run meets many mixes of features too. */
const ROUND_MS = { first: 20, growth: 2, longest: 120 };
/** A short run on a busy host may have this many, to get as far as one device access. */
const PATIENT_ROUNDS = 32;
/** With less than this share of a core, each wake-up waits for the host, so rounds are so much longer. */
const STARVED_SHARE = 0.75;
const STARVED_STRETCH = 8;
const FAILURE_RATE = 0.01;
const WINDOWS = [2, 4, 8, 8, 16, 24, 48, 96];
const JITTERS = [150, 600, 2000];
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
/** No checker depends on them, and they are spent under locks, so most rounds have none. */
const LATENCY_CHANCE = 0.1;

function planRound(job: StressJob, random: Random, milliseconds: number): Round & { settings: Settings } {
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
    ...(random.chance(LATENCY_CHANCE) && STRESS_LATENCIES),
    ...scarce,
    ...job.machine,
    holdTimes: job.holdTimes ?? false,
    jitter: random.pick(JITTERS),
    failureRate: features.includes('failures') ? FAILURE_RATE : 0,
  };
  // Overfilling memory spreads the actors thin, so some rounds keep them close together even under pressure.
  const overfill = pressure && settings.memory <= MAX_PRESSURED_MEMORY && random.chance(0.6);
  const pages = overfill ? settings.memory * 2 : random.pick(WINDOWS);
  const rota = drawRota(random, job.cpus, rig.gpus, job.cores ?? 1, milliseconds);
  return { mix: makeMix(random, features, rig, pages), rota, settings };
}

export function lengthOf({ milliseconds, deadline = Infinity }: StressJob): number {
  return Math.max(milliseconds / 2, Math.min(milliseconds, deadline - Date.now()));
}

/** Gives a function that says whether the process has had little CPU time since the last call. */
function watchShare(): () => boolean {
  let last: [time: number, used: number] | undefined;
  return () => {
    const { user, system } = process.cpuUsage();
    const [time, used] = [performance.now(), (user + system) / 1000];
    const isLittle = last !== undefined && used - last[1] < STARVED_SHARE * (time - last[0]);
    last = [time, used];
    return isLittle;
  };
}

export function stress(job: StressJob): StressOutcome {
  // The clock starts once the threads have: on a busy host, a short run could otherwise end before its load began.
  let end: number | undefined;
  const timeLeft = (): number => (end ??= performance.now() + lengthOf(job)) - performance.now();
  const history = new History(job.lessons);
  const cycles: Lesson[][] = [];
  const accesses = (): number => sumCounters(i32, f64)[Path.deviceAccesses];
  const before = accesses();
  const skipped = new Set<string>();
  const isStarved = watchShare();
  let rounds = 0;
  let wasTested = false;
  const goesOn = (): boolean => timeLeft() > 0 || (rounds < PATIENT_ROUNDS && accesses() === before);
  const outcome = (): StressOutcome => ({ rounds, cycles, lessons: history.lessons, skipped: [...skipped], wasTested });
  do {
    const seed = deriveSeed(job.seed, rounds++);
    const random = new Random(seed);
    const stretch = isStarved() ? STARVED_STRETCH : 1;
    const longest = stretch * Math.min(ROUND_MS.longest, ROUND_MS.first + ROUND_MS.growth * rounds);
    const { settings, ...round } = planRound(job, random, longest);
    const beforeRound = accesses();
    const verdict = runMachine({ settings, seed }, () => runRound(round, random, () => Math.min(longest, timeLeft())));
    if (verdict) {
      const finding = toFinding(verdict);
      if (!job.skip?.includes(finding.title)) return { ...outcome(), finding, features: round.mix.features };
      skipped.add(finding.title);
      continue;
    }
    wasTested ||= accesses() > beforeRound;
    cycles.push(...history.absorb());
  } while (goesOn() && !interrupted() && (job.keepGoing || cycles.length === 0));
  return outcome();
}
