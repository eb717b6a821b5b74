// The computer that a study runs on, and what about it may spoil the figures.
import { availableParallelism, cpus, machine, release, type } from 'node:os';
import { plural } from '../io/text.js';
import { VERSION } from '../io/version.js';
import type { StudyResult } from '../studies/result.js';

/** The share of our cores that other programs may use before it is worth a warning. */
const TOLERATED_SHARE = 0.2;

export function describeHost(): StudyResult['host'] {
  return {
    cpu: cpus()[0]?.model.trim() ?? 'unknown',
    cores: availableParallelism(),
    os: `${type()} ${/^[\d.]*/.exec(release())?.[0]} ${machine()}`,
    node: process.versions.node,
    mirrorlab: VERSION,
  };
}

export function crowdingWarning(threads: number): string[] {
  const cores = availableParallelism();
  if (threads <= cores) return [];
  return [
    `Up to ${threads} threads ran on ${plural(cores, 'core')}. With more threads than cores, a figure measures the host's scheduler too.`,
  ];
}

/** CPU time in milliseconds, from some fixed moment. */
function usedByOthers(): number {
  const { user, system } = process.cpuUsage();
  return cpus().reduce((sum, { times }) => sum + times.user + times.nice + times.sys, 0) - (user + system) / 1000;
}

/** Returns a function that gives a warning if other programs have competed for our cores since this call. */
export function watchOtherWork(): () => string[] {
  const [start, before] = [performance.now(), usedByOthers()];
  return () => {
    const busy = (usedByOthers() - before) / (performance.now() - start);
    const cores = availableParallelism();
    if (busy <= Math.max(0, cpus().length - cores) + TOLERATED_SHARE * cores) return [];
    return [`Other programs kept ${busy.toFixed(1)} cores busy meanwhile. Measure again on a quiet machine.`];
  };
}
