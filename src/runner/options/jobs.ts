// How many machines run side by side.
import { readFileSync } from 'node:fs';
import { availableParallelism, totalmem } from 'node:os';
import { dirname, join } from 'node:path';
import { addressLimit } from '../../shared/base/address-limit.js';
import { checkInteger, LIMITS } from '../io/limits.js';

export interface JobsOptions {
  /** How many machines run side by side. The default is one for each core that the process may use. */
  jobs?: number;
}

/** By default, each job must have this much of the host's or the container's memory. */
const BYTES_PER_JOB = 400 << 20;

function wordsIn(path: string): string[] {
  try {
    return readFileSync(path, 'utf8').trim().split(/\s+/);
  } catch {
    return [];
  }
}

/** "max", -1 and a missing file all mean no quota. */
const inCores = ([quota, period]: string[]): number => (+quota > 0 && +period > 0 ? +quota / +period : Infinity);

/** A container's share of CPU time, which Node 20 does not heed. `root` is for tests. */
export function cpuQuota(root: string = '/'): number {
  const cgroups = join(root, 'sys/fs/cgroup');
  const old = ['quota', 'period'].flatMap((name) => wordsIn(join(cgroups, `cpu/cpu.cfs_${name}_us`)));
  const own = wordsIn(join(root, 'proc/self/cgroup')).find((line) => line.startsWith('0::/'));
  let quota = inCores(old);
  for (let group = own?.slice('0::'.length) ?? '/'; ; group = dirname(group)) {
    quota = Math.min(quota, inCores(wordsIn(join(cgroups, group, 'cpu.max'))));
    if (group === '/') return quota;
  }
}

export function usableCores(): number {
  return Math.max(1, Math.min(availableParallelism(), Math.round(cpuQuota())));
}

export function jobsOf({ jobs }: JobsOptions): number {
  if (jobs !== undefined) return checkInteger('--jobs', jobs, 1, LIMITS.jobs);
  // Each machine reserves so much address space that a limit on it seldom leaves room for two.
  if (addressLimit() < Infinity) return 1;
  const memory = Math.min(totalmem(), process.constrainedMemory() || Infinity);
  return Math.max(1, Math.min(usableCores(), Math.floor(memory / BYTES_PER_JOB), LIMITS.jobs));
}

/** A thread that spins for its turn needs a second core for its machine. */
export function isCrowd(machines: number): boolean {
  return 2 * machines > usableCores();
}
