// What a campaign runs: batch number n follows from its plan alone.
import { z } from 'zod';
import { Random, scramble } from '../../shared/base/random.js';
import { shellWord } from '../io/text.js';
import { type CInputs, flagsOfC } from '../options/c-options.js';
import { count, lessonsSchema, type Machine, machineSchema, type Plan } from './format.js';
import { hashOf } from './texts.js';

/** Short batches first, so that a short soak tries everything; long ones later, so that a hunt can build a corpus. */
const STEP_MS = 500;
const LONGEST_MS = 3000;
/** For the last batch of a call, which is cut to fit. */
export const SHORTEST_MS = 100;
const ACTORS = [1, 2, 2, 3];
const ALL_FEATURES_CHANCE = 0.2;

export const batchSchema = z.object({
  mode: z.enum(['stress', 'hunt']),
  seed: count.max(2 ** 32 - 1),
  milliseconds: z.number().min(SHORTEST_MS).max(LONGEST_MS),
  machine: machineSchema,
  allFeatures: z.boolean(),
  /** The keys of bugs to count without spending time on a replay. */
  settled: z.array(z.string()),
  /** Titles to pass over. */
  skip: z.array(z.string()).optional(),
  /** What lockdep has learnt of this driver. */
  lessons: lessonsSchema.optional(),
});

export type Batch = z.infer<typeof batchSchema>;

/** Shard I of N has the seeds that leave I - 1 when divided by N, so shards differ whatever their own seeds are. */
export function seedOfBatch({ seed, shard: [shard, shards] }: Plan, index: number): number {
  return ((scramble(seed) + index) % Math.floor(2 ** 32 / shards)) * shards + shard - 1;
}

/** Each driver in turn gets a stress batch and then a hunt. */
export function driverOfBatch({ drivers }: Plan, index: number): number {
  return Math.floor(index / 2) % drivers.length;
}

export function planBatch(plan: Plan, index: number): Batch {
  const seed = seedOfBatch(plan, index);
  const random = new Random(seed);
  const stress = index % 2 === 0;
  return {
    mode: stress ? 'stress' : 'hunt',
    seed,
    milliseconds: Math.min(LONGEST_MS, STEP_MS * (1 + Math.floor(index / (2 * plan.drivers.length)))),
    machine: { cpus: random.pick(ACTORS), gpus: random.pick(ACTORS), ...plan.machine },
    allFeatures: stress && random.chance(ALL_FEATURES_CHANCE),
    settled: [],
  };
}

/** A C driver's kernel is always named, as its default is not the usual one. */
export function machineFlags(
  { lockdep, linux = 'latest', driverOptions = {}, ...numbers }: Machine,
  c?: CInputs,
): string[] {
  return [
    ...Object.entries(numbers)
      .filter(([, value]) => value !== undefined)
      .map(([key, value]) => `--${key.replace(/[A-Z]/g, '-$&').toLowerCase()} ${value}`),
    ...(linux === 'latest' && !c ? [] : [`--linux ${linux}`]),
    ...(lockdep === false ? ['--no-lockdep'] : []),
    ...Object.entries(driverOptions).map(([name, value]) => `--option ${shellWord(`${name}=${value}`)}`),
  ].sort();
}

export function commandOfBatch(
  { mode, seed, machine, allFeatures, skip = [] }: Batch,
  driver: string,
  c?: CInputs,
): string {
  return [
    `mirrorlab ${mode} --driver ${shellWord(driver)} --seed ${seed}`,
    ...(c ? flagsOfC(c) : []),
    ...machineFlags(mode === 'hunt' ? { ...machine, cpus: undefined } : machine, c),
    ...(mode === 'hunt' ? ['--keep-going'] : allFeatures ? ['--features all'] : []),
    ...(mode === 'hunt' ? skip.map((title) => `--skip ${shellWord(title)}`) : []),
  ].join(' ');
}

export function flagsOfPlan({ drivers, seed, shard, machine }: Plan): string {
  const c = drivers.find((driver) => driver.c)?.c;
  return [
    ...drivers.map(({ name }) => `--driver ${shellWord(name)}`),
    ...(c ? flagsOfC(c) : []),
    `--seed ${seed}`,
    ...(shard[1] > 1 ? [`--shard ${shard.join('/')}`] : []),
    ...machineFlags(machine, c),
  ].join(' ');
}

/** The same for two plans that give the same batches. */
export function idOfPlan(plan: Plan): string {
  // A C driver's hash stands for its sources, wherever they lay.
  const flags = flagsOfPlan({ ...plan, drivers: plan.drivers.map(({ name }) => ({ name })) });
  return hashOf(`${flags} ${plan.drivers.map(({ hash }) => hash).join()}`);
}
