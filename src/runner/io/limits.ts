// Limits on input. docs/commands.md states them; keep the two in step.
import { InputError } from './errors.js';

export const LIMITS = {
  fileBytes: 64 << 20,
  /** In a program with threads, which every thread has to read. */
  threadedOps: 100_000,
  threads: 64,
  forkDepth: 32,
  /** For an operation that visits each page. */
  pages: 1 << 20,
  cpus: 64,
  jobs: 256,
  minMemory: 32,
  latency: 1_000_000,
  schedules: 1_000_000_000,
  preemptions: 1000,
  days: 30,
};

export function checkInteger(name: string, value: number, least: number, most: number): number {
  if (Number.isInteger(value) && value >= least && value <= most) return value;
  throw new InputError(`${name} must be a whole number from ${least} to ${most}, not ${value}`);
}
