// A call of soak: checks everything before it changes anything, then runs batches until its time is up.
import { addressLimit } from '../../shared/base/address-limit.js';
import { Campaign } from '../campaign/campaign.js';
import { campaignCoverage } from '../campaign/driver-coverage.js';
import { Executor } from '../campaign/executor.js';
import { readStateIfAny } from '../campaign/folder.js';
import { emptyShard, type Plan, type Shard, type State } from '../campaign/format.js';
import { formerHash, identifyAll, type LocalDriver } from '../campaign/identity.js';
import { flagsOfPlan, machineFlags } from '../campaign/plan.js';
import { Store } from '../campaign/store.js';
import { type SoakReport, summarise } from '../campaign/summary.js';
import { hashOf, SOAK_LIMITS } from '../campaign/texts.js';
import type { CountedSource } from '../coverage/counts.js';
import { checkCoverageFile, type CoverageOptions, writeCoverageFile } from '../coverage/lcov.js';
import { InputError } from '../io/errors.js';
import { checkInteger, LIMITS } from '../io/limits.js';
import { quote } from '../io/suggest.js';
import { planDriver } from '../lab/c-driver.js';
import { assertCOptionsUsed } from '../options/c-options.js';
import { DEFAULT_DRIVER, isUsersDriver } from '../options/drivers.js';
import { jobsOf, type JobsOptions } from '../options/jobs.js';
import { type CommonOptions, durationOf, givenSettings, linuxOf, seedOf } from '../options/options.js';
import { titlesOf } from '../options/skip.js';
import { connect, type Connection } from '../queue/connection.js';
import { dispatch } from '../queue/dispatch.js';
import { runHere } from './run-here.js';

export interface SoakOptions extends Omit<CommonOptions, 'driver'>, CoverageOptions, JobsOptions {
  dir: string;
  drivers?: string[];
  /** The time of this call. */
  duration?: string | number;
  /** I/N, with I from 1 to N. */
  shard?: string;
  cpus?: number;
  /** The titles of findings to pass over in this call. */
  skip?: string[];
  /** The URL of a Redis server. Batches then run on workers. */
  queue?: string;
  onProgress?: (report: SoakReport) => void;
  onNotice?: (text: string) => void;
}

/** A plan whose seed may be left to the folder. */
type Wish = Omit<Plan, 'seed'> & { seed?: number };

const DEFAULT_DURATION = '8h';

function shardOf(text: string = '1/1'): [number, number] {
  const [, shard, shards] = (/^(\d+)\/(\d+)$/.exec(text) ?? []).map(Number);
  if (shard >= 1 && shard <= shards && shards <= SOAK_LIMITS.shards) return [shard, shards];
  throw new InputError(
    `--shard must be I/N, such as 2/8, with I from 1 to N and N at most ${SOAK_LIMITS.shards}, not ${quote(text)}`,
  );
}

async function driversOf({ drivers: names = [DEFAULT_DRIVER], ...options }: SoakOptions): Promise<LocalDriver[]> {
  if (names.length > SOAK_LIMITS.drivers) throw new InputError(`a soak takes at most ${SOAK_LIMITS.drivers} drivers`);
  assertCOptionsUsed(options, names);
  const drivers = await identifyAll(names, options);
  return [...new Map(drivers.map((driver) => [driver.name, driver])).values()];
}

function wishOf(options: SoakOptions, drivers: LocalDriver[]): Wish {
  const cPlan = planDriver(drivers.find(({ c }) => c)?.name, options);
  return {
    seed: options.seed === undefined ? undefined : seedOf(options.seed),
    shard: shardOf(options.shard),
    drivers: drivers.map((driver) => (isUsersDriver(driver.name) ? driver : { name: driver.name })),
    machine: {
      ...givenSettings(options),
      linux: linuxOf(options.linux ?? cPlan?.linux),
      ...(options.cpus !== undefined && { cpus: checkInteger('--cpus', options.cpus, 1, LIMITS.cpus) }),
    },
  };
}

function hashOfFiles({ drivers }: Wish): string | undefined {
  return drivers.some(({ hash }) => hash) ? hashOf(drivers.map(({ name, hash }) => hash ?? name).join()) : undefined;
}

function hasSameDrivers({ plan, loaded }: Shard, wish: Wish): boolean {
  if (loaded || wish.drivers.some(({ c }) => c)) return loaded === hashOfFiles(wish);
  const isSame = ({ name, hash }: Plan['drivers'][number], i: number): boolean =>
    hash ? [hash, formerHash(name)].includes(plan.drivers[i].hash ?? '') : name === plan.drivers[i].name;
  return plan.drivers.length === wish.drivers.length && wish.drivers.every(isSame);
}

/** The shard to carry on, or undefined in a new folder. A driver file may have moved, but not changed. */
function findShard(state: State | undefined, wish: Wish, dir: string): Shard | undefined {
  if (!state?.shards.length) return undefined;
  const key = ({ shard, machine }: Wish): string => JSON.stringify([shard, machineFlags(machine)]);
  const shard = state.shards
    .filter(({ plan }) => key(plan) === key(wish) && plan.seed === (wish.seed ?? plan.seed))
    .find((candidate) => hasSameDrivers(candidate, wish));
  if (shard) return shard;
  const linux = linuxOf(state.shards[0].plan.machine.linux);
  if (linux !== wish.machine.linux)
    throw new InputError(
      `${dir}: this campaign follows another kernel; use a new folder, or carry on with --linux ${linux}`,
    );
  const stored = state.shards.flatMap((other) => (hasSameDrivers(other, wish) ? [] : other.plan.drivers));
  const edited = wish.drivers.find(({ name, hash }) => stored.some((old) => old.name === name && old.hash !== hash));
  if (edited?.c) {
    const flags = flagsOfPlan(state.shards[0].plan);
    throw new InputError(
      `${dir}: ${edited.name}, or its sources, flags or headers, changed since this campaign began with ${flags}; use a new folder`,
    );
  }
  if (edited) throw new InputError(`${dir}: ${edited.name} has changed since this campaign began; use a new folder`);
  throw new InputError(
    `${dir}: the folder holds another campaign; use a new folder, or carry on with ${flagsOfPlan(state.shards[0].plan)}`,
  );
}

function addShard(state: State, wish: Wish): Shard {
  const shard = emptyShard({ ...wish, seed: seedOf(wish.seed) });
  state.shards.push(shard);
  return shard;
}

/** `ran` is how many batches this call added to the campaign. */
export async function soak(options: SoakOptions): Promise<{ report: SoakReport; ran: number }> {
  const { dir, signal, onProgress, onNotice = () => undefined } = options;
  const duration = durationOf(options.duration ?? DEFAULT_DURATION);
  const skip = titlesOf(options.skip);
  const jobs = jobsOf(options);
  if (options.jobs !== undefined && options.queue !== undefined)
    throw new InputError('with --queue the batches run on workers, so give --jobs to those');
  checkCoverageFile(options.coverage);
  const drivers = await driversOf(options);
  const wish = wishOf(options, drivers);
  findShard(readStateIfAny(dir), wish, dir);

  const executor = new Executor(jobs);
  const stop = (): void => void executor.close();
  let connection: Connection | undefined;
  let store: Store | undefined;
  signal?.addEventListener('abort', stop);
  try {
    if (options.queue !== undefined) connection = await connect(options.queue);
    const files: CountedSource[] = [];
    for (const driver of drivers) {
      const surelyLoads = !isUsersDriver(driver.name) && !driver.name.startsWith('fixed:') && !options.driverOptions;
      if (!surelyLoads || addressLimit() < Infinity)
        files.push(...(await executor.check(driver, options.driverOptions)));
    }
    if (connection || signal?.aborted) stop();

    store = await Store.open(dir);
    const { state } = store;
    const shard = findShard(state, wish, dir) ?? addShard(state, wish);
    shard.loaded = hashOfFiles(wish);
    const campaign = new Campaign(store, shard, drivers, () => onProgress?.(summarise(state, dir)), files);
    campaign.passOver(skip);
    const before = summarise(state, dir).batches;
    campaign.commit();
    const end = performance.now() + duration;
    await (connection ? dispatch(campaign, connection, { end, signal, onNotice }) : runHere(campaign, executor, end));
    writeCoverageFile(options.coverage, campaignCoverage(state).files);
    const report = summarise(state, dir);
    return { report, ran: report.batches - before };
  } finally {
    signal?.removeEventListener('abort', stop);
    store?.close();
    connection?.close();
    await executor.close();
  }
}
