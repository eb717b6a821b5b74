// From a folder's shards to one report. Its keys are a released interface.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { Finding } from '../../shared/base/finding.js';
import { PATH_NAMES } from '../../shared/base/path-names.js';
import { coverageOf } from '../coverage/counts.js';
import type { Report, Stats } from '../lab/meter.js';
import { driversIn, gapsOf, versionsOf } from './coverage.js';
import { campaignCoverage } from './driver-coverage.js';
import {
  compareExamples,
  compareText,
  emptyStats,
  type Example,
  exampleOf,
  REPLAYS,
  type Shard,
  type State,
  type Tally,
} from './format.js';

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
export interface SoakFinding extends Finding, Occurrences {}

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

function groupByTitle(shards: Shard[], list: 'findings' | 'errors', driver?: string): SoakError[] {
  const groups = new Map<string, Tally[]>();
  const tallies = shards
    .flatMap((shard) => shard[list])
    .filter((tally) => driver === undefined || tally.driver === driver)
    .sort((a, b) => a.first.seconds - b.first.seconds || compareText(a.title, b.title));
  for (const { title } of tallies) groups.set(title, []);
  for (const tally of tallies) groups.get(tally.title)?.push(tally);
  return [...groups].map(([title, group]) => ({
    title,
    count: sum(group.map(({ count }) => count)),
    firstSeed: group[0].first.seed,
    firstSeconds: campaignSeconds(shards, group[0].first.seconds),
    command: group[0].first.command,
    ...(group[0].first.stack && { stack: group[0].first.stack }),
    drivers: [...new Set(group.map((tally) => tally.driver))],
  }));
}

/** Of one driver, or of all. */
export function findingsOf(state: State, dir: string, only?: string): SoakFinding[] {
  return groupByTitle(state.shards, 'findings', only).map((group) => {
    const [{ finding, replay }] = group.drivers
      .map((driver) => exampleOf(state, driver, group.title) as Example)
      .sort(compareExamples);
    const path = replay && join(dir, REPLAYS, replay.file);
    return { ...finding, ...group, replay: path && existsSync(path) ? path : undefined };
  });
}

export function errorsOf({ shards }: State, only?: string): SoakError[] {
  return groupByTitle(shards, 'errors', only);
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
