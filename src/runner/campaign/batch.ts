// Runs one batch in a lab.
import type { Finding } from '../../shared/base/finding.js';
import { Path } from '../../shared/base/path-names.js';
import type { Catch } from '../../workers/search/catch.js';
import { FEATURES } from '../../workers/program/features.js';
import { formatOps } from '../../workers/program/format.js';
import { classesOf, findingOfCycle, type Lesson } from '../../workers/program/lessons.js';
import { needsTrace } from '../../workers/program/origin.js';
import { DriverRefused, InputError } from '../io/errors.js';
import { checkInteger, LIMITS } from '../io/limits.js';
import { readableFinding } from '../io/sites.js';
import { Crew } from '../lab/crew.js';
import { Hang, type Lab } from '../lab/lab.js';
import { Meter } from '../lab/meter.js';
import { CONTROLLED_LATENCIES, givenSettings, machineSettings } from '../options/options.js';
import { polishCatch } from '../replay/save.js';
import { storeRun } from '../replay/stored-run.js';
import { firstCatch, Search } from '../search/search.js';
import { restoreLessons, storeLessons } from './lock-orders.js';
import { keyOfBug, originOf, originOfFreeRun } from './origin.js';
import type { Batch } from './plan.js';
import type { BatchResult, Sighting } from './result.js';
import { hashOf, SOAK_LIMITS } from './texts.js';

const FOLLOW_UP_MS = 3000;
const MAX_FINDINGS = 20;
/** Each may take a follow-up, and a batch must end. */
const MAX_CYCLES = 3;
const MAX_FRAMES = 8;

const clipText = (text: string): string =>
  (text.length > SOAK_LIMITS.text ? `${text.slice(0, SOAK_LIMITS.text)}...` : text).toWellFormed();

/** A driver's messages can be of any length, and a folder must not grow with them. */
function clip(finding: Finding): Finding {
  return JSON.parse(JSON.stringify(finding), (key, value: unknown) => {
    if (!Array.isArray(value)) return typeof value === 'string' ? clipText(value) : value;
    return key === 'events' ? value.slice(-SOAK_LIMITS.entries) : value.slice(0, SOAK_LIMITS.entries);
  }) as Finding;
}

type Failure = Pick<BatchResult, 'error' | 'stack' | 'refused'>;

function describeFailure(cause: unknown): Failure {
  if (cause instanceof DriverRefused) return { error: clipText(cause.message), refused: true };
  if (!(cause instanceof Error)) return { error: clipText(String(cause)) };
  const frames = cause instanceof InputError ? [] : (cause.stack?.match(/(?<=^ +at ).*/gm) ?? []);
  return { error: clipText(cause.message), stack: frames.slice(0, MAX_FRAMES).map(clipText) };
}

/** Whatever goes wrong, there is a result, with all that was found until then. */
export async function runBatch(lab: Lab, batch: Batch, onFinding: () => void, cores?: number): Promise<BatchResult> {
  const { seed, milliseconds, skip = [] } = batch;
  const meter = new Meter(lab);
  const sightings = new Map<string, Sighting>();
  const skipped = new Set<string>();
  const machine = machineSettings(batch.machine, CONTROLLED_LATENCIES);
  const search = { machine, strategy: 'portfolio', seed, schedules: Infinity } as const;
  let lessons: Lesson[] = [];
  let wasTested = false;

  /** Says whether the finding is worth a replay. */
  function note(raw: Finding, origin?: string): boolean {
    const finding = clip(readableFinding(raw));
    const key = keyOfBug(finding.title, origin);
    if (skip.includes(raw.title)) skipped.add(raw.title);
    if (skipped.has(raw.title) || sightings.get(key)?.replay) return false;
    sightings.set(key, { finding, origin });
    onFinding();
    return !batch.settled.includes(key);
  }

  /** A cycle between runs has none, and counts once. */
  async function originOfCatch({ finding, program, schedule, across }: Catch): Promise<string | undefined> {
    if (across) return undefined;
    const traced = needsTrace(finding) ? (await lab.run('replay', { program, machine, schedule })).finding : finding;
    return traced?.title === finding.title ? originOf(readableFinding(traced)) : undefined;
  }

  async function polish(caught: Catch): Promise<Sighting> {
    const { finding, replay } = await polishCatch(lab, caught, machine, seed);
    const across = replay.across && { ...replay.across, earlier: replay.across.earlier.map(storeRun) };
    return { finding: clip(finding), replay: { ...replay, program: formatOps(replay.program), across } };
  }

  function keep(sighting: Sighting, origin?: string): void {
    sightings.set(keyOfBug(sighting.finding.title, origin), { ...sighting, origin });
  }

  /** A free run cannot be had again, so look for the same finding where it can. */
  async function followUp(finding: Finding, classes?: string[]): Promise<void> {
    if (!note(finding, classes ? undefined : originOfFreeRun(readableFinding(finding)))) return;
    const job = { ...search, milliseconds: FOLLOW_UP_MS, wanted: finding.title, classes };
    const { caught } = await firstCatch(lab, classes ? { ...job, lessons } : job);
    if (!caught) return;
    const sighting = await polish(caught);
    // A finding of unknown origin is taken to be this one.
    sightings.delete(sighting.finding.title);
    keep(sighting, caught.across ? undefined : originOf(sighting.finding));
  }

  async function stress(): Promise<void> {
    const outcome = await lab.run('stress', {
      machine: givenSettings(batch.machine),
      cpus: checkInteger('--cpus', batch.machine.cpus as number, 1, LIMITS.cpus),
      cores,
      seed,
      milliseconds,
      features: batch.allFeatures ? [...FEATURES] : undefined,
      lessons,
      keepGoing: true,
      skip,
    });
    ({ lessons, wasTested } = outcome);
    for (const title of outcome.skipped) skipped.add(title);
    if (outcome.finding) await followUp(outcome.finding);
    for (const cycle of outcome.cycles.slice(0, MAX_CYCLES)) await followUp(findingOfCycle(cycle), classesOf(cycle));
  }

  /** Says whether it got as far as a schedule. */
  async function hunt(): Promise<boolean> {
    const hunting = new Search(new Crew(lab), { ...search, milliseconds, origins: [], skip, lessons });
    let found = 0;
    try {
      for await (const { caught, cycle } of hunting.quarries()) {
        lessons = hunting.book.lessons;
        if (cycle) await followUp(findingOfCycle(cycle), classesOf(cycle));
        const origin = caught && (await originOfCatch(caught));
        if (caught && note(caught.finding, origin)) keep(await polish(caught), origin);
        if (++found === MAX_FINDINGS) break;
      }
    } finally {
      lessons = hunting.book.lessons;
      wasTested = hunting.wasTested;
      for (const title of skip.filter((_, i) => hunting.sieve.skipped[i] > 0)) skipped.add(title);
    }
    return hunting.schedules > 0;
  }

  let failure: Failure = {};
  try {
    lessons = restoreLessons(batch.lessons ?? []);
    if (batch.mode === 'stress') await stress();
    // On a busy machine the time can pass before the first schedule, and a batch must not count without running.
    else while (!(await hunt()));
  } catch (cause) {
    if (cause instanceof Hang) note(cause.finding);
    else failure = describeFailure(cause);
  }
  const { stats, paths } = meter.report(seed);
  return {
    stats,
    paths,
    deviceAccesses: meter.counters()[Path.deviceAccesses],
    findings: [...sightings.values()],
    ...(skipped.size > 0 && { skipped: [...skipped], allSkipped: !wasTested }),
    lessons: storeLessons(lessons, batch.lessons ?? []),
    coverage: (await lab.takeCoverage()).map(({ source, ...counts }) => ({ ...counts, hash: hashOf(source) })),
    ...failure,
  };
}
