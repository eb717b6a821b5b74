// From a folder's shards to one report. Its keys are a released interface.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { Finding } from '../../shared/base/finding.js';
import { PATH_NAMES } from '../../shared/base/path-names.js';
import { coverageOf } from '../coverage/counts.js';
import type { Report, Stats } from '../lab/meter.js';
import { driversIn, gapsOf, passedOver, versionsOf } from './coverage.js';
import { campaignCoverage } from './driver-coverage.js';
import {
  compareExamples,
  emptyStats,
  type Example,
  exampleOf,
  REPLAYS,
  type Shard,
  type State,
  type Tally,
} from './format.js';
import { compareText } from './texts.js';

export interface Occurrences {
  /** How many batches met it. */
  count: number;
  firstSeed: number;
  /** How far into `stats.seconds` it first came. */
  firstSeconds: number;
  /** Runs the first batch that met it. */
  command: string;
  drivers: string[];
}

/** The case with the smallest replay, where there is one. */
export interface SoakFinding extends Finding, Occurrences {
  /** The driver's places that tell it from other findings of its title. */
  origin?: string;
}

/** A batch that ended without a verdict: a thread or its process died, or the simulator failed. */
export interface SoakError extends Occurrences {
  title: string;
  stack?: string[];
}

/** How many paths and findings were known after so many of `stats.seconds`. */
export interface ProgressPoint {
  seconds: number;
  paths: number;
  findings: number;
}

/** `stats.seconds` is the time of all batches added up, and `driver` is all of `drivers` in one text. */
export interface SoakReport extends Report {
  drivers: string[];
  /** In the order in which they first came. */
  findings: SoakFinding[];
  errors: SoakError[];
  /** Findings and errors that were only counted, as there were too many titles. */
  unlisted: number;
  /** How many batches met each title that `skip` passed over. */
  skipped?: { title: string; times: number }[];
  warnings: string[];
  batches: number;
  shards: { shard: string; seed: number; batches: number; seconds: number }[];
  /** A point at the start, one wherever something was learned, and one at the end. */
  progress: ProgressPoint[];
  /** How far into `stats.seconds` the last new path or finding came. */
  lastLearnedSeconds: number;
}

const sum = (values: number[]): number => Math.round(values.reduce((a, b) => a + b, 0) * 1000) / 1000;
const batchesOf = ({ batches }: Shard): number => batches.stress + batches.hunt;

export function addStats(all: Stats[]): Stats {
  const total = emptyStats();
  for (const key of Object.keys(total) as (keyof Stats)[]) total[key] = sum(all.map((stats) => stats[key]));
  return { ...total, threads: all.reduce((most, { threads }) => Math.max(most, threads), 0) };
}

/** Shards are taken to run side by side: this is the time that all had spent when one had spent `seconds`. */
function campaignSeconds(shards: Shard[], seconds: number): number {
  return sum(shards.map(({ stats }) => Math.min(stats.seconds, seconds)));
}

/** By title and origin, the earliest first. Where an origin is not known, it is taken to be the title's first. */
function grouped(all: Tally[], only?: string): Tally[][] {
  const tallies = all
    .filter(({ driver }) => only === undefined || driver === only)
    .sort(
      (a, b) =>
        a.first.seconds - b.first.seconds ||
        compareText(a.title, b.title) ||
        compareText(a.origin ?? '', b.origin ?? ''),
    );
  const groups = new Map<string, Tally[]>();
  for (const tally of tallies) {
    const { title, driver } = tally;
    const alike = tally.origin ? [tally] : tallies.filter((other) => other.title === title && other.origin);
    const key = JSON.stringify([title, (alike.find((other) => other.driver === driver) ?? alike.at(0))?.origin]);
    groups.set(key, [...(groups.get(key) ?? []), tally]);
  }
  return [...groups.values()];
}

function occurrencesOf(group: Tally[], shards: Shard[]): SoakError {
  const [{ title, first }] = group;
  return {
    title,
    count: sum(group.map(({ count }) => count)),
    firstSeed: first.seed,
    firstSeconds: campaignSeconds(shards, first.seconds),
    command: first.command,
    ...(first.stack && { stack: first.stack }),
    drivers: [...new Set(group.map((tally) => tally.driver))],
  };
}

/** A case of unknown origin may be of another bug, so it is shown only if no other has a replay. */
function bestExample(state: State, group: Tally[]): Example {
  const isSure = ({ origin, replay }: Example): number => Number(origin !== undefined && replay !== undefined);
  return group
    .map((tally) => exampleOf(state, tally) as Example)
    .sort((a, b) => isSure(b) - isSure(a) || compareExamples(a, b))[0];
}

/** Of one driver, or of all. */
export function findingsOf(state: State, dir: string, only?: string): SoakFinding[] {
  const { shards } = state;
  const tallies = shards.flatMap(({ findings, skip }) => findings.filter(({ title }) => !skip.includes(title)));
  return grouped(tallies, only).map((group) => {
    const { finding, replay } = bestExample(state, group);
    const origin = group.find((tally) => tally.origin)?.origin;
    const path = replay && join(dir, REPLAYS, replay.file);
    return {
      ...finding,
      ...occurrencesOf(group, shards),
      ...(origin && { origin }),
      replay: path && existsSync(path) ? path : undefined,
    };
  });
}

export function errorsOf({ shards }: State, only?: string): SoakError[] {
  const tallies = shards.flatMap(({ errors }) => errors);
  return grouped(tallies, only).map((group) => occurrencesOf(group, shards));
}

function skippedIn(shards: Shard[]): SoakReport['skipped'] {
  const times = new Map(shards.flatMap(({ skip }) => skip.map((title) => [title, 0])));
  for (const { title, count } of shards.flatMap(passedOver)) times.set(title, (times.get(title) ?? 0) + count);
  return times.size > 0 ? [...times].map(([title, count]) => ({ title, times: count })) : undefined;
}

export function summarise(state: State, dir: string): SoakReport {
  const { shards } = state;
  const [findings, errors] = [findingsOf(state, dir), errorsOf(state)];
  const stats = addStats(shards.map((shard) => shard.stats));
  const drivers = driversIn(shards);
  const untested = gapsOf(shards).map(({ subject, why }) => `${subject}: ${why}`);
  const visits = PATH_NAMES.map((name) => shards.flatMap(({ paths }) => paths[name] ?? []));
  const pathTimes = visits
    .filter((list) => list.length > 0)
    .map((list) => campaignSeconds(shards, Math.min(...list.map(({ seconds }) => seconds))));
  const findingTimes = findings.map(({ firstSeconds }) => firstSeconds);
  const skipped = skippedIn(shards);
  const { files, changed } = campaignCoverage(state);
  return {
    ok: findings.length === 0 && errors.length === 0 && untested.length === 0,
    ...(untested.length > 0 && { untested }),
    warnings: [...versionsOf(shards.map(({ plan }) => plan))]
      .filter(([, hashes]) => hashes.size > 1)
      .map(([name, { size }]) => `The counts and findings of ${name} are those of ${size} versions of it together.`)
      .concat(changed.map((file) => `${file} has had several texts, and its coverage is that of one alone.`)),
    seed: shards[0].plan.seed,
    driver: drivers.join(', '),
    drivers,
    findings,
    errors,
    unlisted: sum(shards.map(({ unlisted }) => unlisted)),
    ...(skipped && { skipped }),
    stats,
    paths: Object.fromEntries(PATH_NAMES.map((name, i) => [name, sum(visits[i].map(({ count }) => count))])),
    ...(files.length > 0 && { coverage: coverageOf(files) }),
    batches: sum(shards.map(batchesOf)),
    shards: shards.map((shard) => ({
      shard: shard.plan.shard.join('/'),
      seed: shard.plan.seed,
      batches: batchesOf(shard),
      seconds: shard.stats.seconds,
    })),
    progress: [...new Set([0, ...pathTimes, ...findingTimes, stats.seconds])]
      .sort((a, b) => a - b)
      .map((seconds) => ({
        seconds,
        paths: pathTimes.filter((time) => time <= seconds).length,
        findings: findingTimes.filter((time) => time <= seconds).length,
      })),
    lastLearnedSeconds: Math.max(0, ...pathTimes, ...findingTimes),
  };
}
