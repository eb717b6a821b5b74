// Keeps a batch's process small. It has about ten heaps, and each of V8's allowances is made for a process that has one.
import { type ForkOptions, spawnSync } from 'node:child_process';

const V8_FLAGS = [
  // The main thread's nursery would grow to 32 MiB.
  '--max-semi-space-size=1',
  '--heap-growing-percent=15',
  // A heap may grow by 8 MiB between collections, whatever that percentage.
  '--incremental-marking-hard-trigger=30',
  // An actor never returns to its event loop, where V8 would give back the pages that are half empty.
  '--compact-on-every-full-gc',
  // Code is taken for old after so many collections, which now come sooner.
  '--no-flush-bytecode',
  // Each heap would keep a megabyte of baseline code, for functions that are seldom run or soon optimised.
  '--no-sparkplug',
];

/** With a threshold that is given, glibc does not raise it to the largest block that the compiler has freed. */
const GLIBC = { MALLOC_ARENA_MAX: '2', MALLOC_TRIM_THRESHOLD_: String(128 << 10) };

/** Node does not start with a flag that its V8 lacks, and any release may drop one. */
export function knownFlags(flags: readonly string[]): string[] {
  const { stdout } = spawnSync(process.execPath, ['--v8-options'], { encoding: 'utf8' });
  const known = new Set(stdout?.match(/(?<=^ +--)[\w-]+/gm));
  return flags.filter((flag) => known.has(flag.replace(/^--(no-)?|=.*/g, '')));
}

let execArgv: string[] | undefined;

export function smallProcess(): Pick<ForkOptions, 'execArgv' | 'env'> {
  return { execArgv: (execArgv ??= knownFlags(V8_FLAGS)), env: { ...GLIBC, ...process.env } };
}
