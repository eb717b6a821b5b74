// Probes are the calls that a driver's code is compiled with, to say which of its lines and branches have run.
import { Limit, Region } from './layout.js';

/** The names by which compiled code calls `driverPasses`, and knows the number of its file's first probe. */
export const PROBE_HOOK = '__mirrorlabPasses';
export const PROBE_BASE = '__mirrorlabFirstProbe';

/** 0 is no probe. The built-in drivers' come next, and a user's start here, so that neither moves the other's. */
export const FIRST_USER_PROBE = 1 << 13;
export const MAX_USER_PROBES = Limit.probes - FIRST_USER_PROBE;

/** What the probes of one source file stand for. A line or an arm has run if any of its probes has. */
export interface ProbeMap {
  lines: [line: number, probes: number[]][];
  /** Each place where the code chooses, with a probe for each way that it can go. */
  branches: [line: number, arms: number[]][];
}

export interface ProbedFile extends ProbeMap {
  /** Absolute. */
  path: string;
  /** The text that was compiled, with \n for its line ends. */
  source: string;
}

/** How many runs have passed the probe, in the life of the arena. */
export function runsThrough(i32: Int32Array, probe: number): number {
  return i32[Region.probeRuns + probe] >>> 0;
}

export function ranWhileLoading(i32: Int32Array, probe: number): boolean {
  return i32[Region.probeLoads + probe] !== 0;
}
