// Every thread compiles the machine anew, and Node 20 has no tier between its slowest code and TurboFan. Left alone, it
// spends much of a short command on inlining the same helpers again and again.
import { durationOf } from '../options/options.js';

const LONG = { milliseconds: 90_000, schedules: 30_000 };

/** How much V8 may inline into a function, and how soon it optimises one. */
const flagsFor = (inlinedBytes: number, budget: number): string[] => [
  `--max-inlined-bytecode-size-cumulative=${inlinedBytes}`,
  '--max-inlined-bytecode-size-small=60',
  `--interrupt-budget=${budget}`,
];

/** For a command that ends within a minute or so. A lone thread leaves a core for the compiler, and can ask more of it. */
export function quickCompilerFlags(threads: number): string[] {
  // Later releases of V8 have other flags, and complain on stderr of one that they lack.
  if (!process.versions.node.startsWith('20.')) return [];
  return threads > 1 ? flagsFor(0, 66_000) : flagsFor(300, 12_000);
}

export function isLongRun({ duration, schedules = 0 }: { duration?: string | number; schedules?: number }): boolean {
  return duration === undefined ? schedules > LONG.schedules : durationOf(duration) > LONG.milliseconds;
}
