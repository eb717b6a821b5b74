// Every thread compiles the machine anew, and Node 20 has no tier between its slowest code and TurboFan. Left alone, it
// spends much of a short command on inlining the same helpers again and again. V8's flags hold for the whole process.
import { setFlagsFromString } from 'node:v8';
import { durationOf } from '../options/options.js';

const LONG = { milliseconds: 90_000, schedules: 30_000 };

/** Node 20's own: how much V8 may inline into a function, whether it copies each loop's body, and how soon it optimises. */
const DEFAULTS = {
  'max-inlined-bytecode-size-cumulative': 920,
  'max-inlined-bytecode-size-small': 27,
  'max-inlined-bytecode-size-absolute': 4600,
  'turbo-loop-peeling': true,
  'interrupt-budget': 67_584,
  'ticks-before-optimization': 3,
  'max-bytecode-size-for-early-opt': 81,
};

export type Tuning = Partial<typeof DEFAULTS>;

const SMALL_ONLY: Tuning = {
  'max-inlined-bytecode-size-cumulative': 0,
  'max-inlined-bytecode-size-small': 120,
  'max-inlined-bytecode-size-absolute': 600,
  'turbo-loop-peeling': false,
  'ticks-before-optimization': 1,
  'max-bytecode-size-for-early-opt': 0,
};

/** For a command that ends within a minute or so, or must stay small. The less else wants the cores, the sooner a function is compiled. */
export const TUNINGS = {
  none: DEFAULTS,
  crowded: { ...SMALL_ONLY, 'interrupt-budget': 200_000 },
  roomy: { ...SMALL_ONLY, 'interrupt-budget': 50_000 },
  lone: {
    'max-inlined-bytecode-size-cumulative': 300,
    'max-inlined-bytecode-size-small': 60,
    'interrupt-budget': 12_000,
  },
} satisfies Record<string, Tuning>;

const wanted: Tuning[] = [];
let inForce: Tuning = DEFAULTS;
let starting = 0;

function setFlag(name: string, value: number | boolean): void {
  setFlagsFromString(typeof value === 'number' ? `--${name}=${value}` : `--${value ? '' : 'no-'}${name}`);
}

function applyTuning(): void {
  // Under other flags than it was made with, a thread that starts has no use for Node's bytecode or the machine's.
  const tuning = (starting === 0 && wanted.at(-1)) || DEFAULTS;
  // Later releases of V8 have other flags, and complain on stderr of one that they lack.
  if (tuning === inForce || !process.versions.node.startsWith('20.')) return;
  for (const flag of Object.keys({ ...inForce, ...tuning }) as (keyof Tuning)[])
    setFlag(flag, tuning[flag] ?? DEFAULTS[flag]);
  inForce = tuning;
}

/** It holds until the function that this returns is called. */
export function tuneCompiler(tuning: Tuning): () => void {
  wanted.push(tuning);
  applyTuning();
  return () => {
    wanted.splice(wanted.indexOf(tuning), 1);
    applyTuning();
  };
}

export async function whileThreadStarts(loaded: Promise<void>): Promise<void> {
  starting++;
  applyTuning();
  await loaded;
  starting--;
  applyTuning();
}

export function isLongRun({ duration, schedules = 0 }: { duration?: string | number; schedules?: number }): boolean {
  return duration === undefined ? schedules > LONG.schedules : durationOf(duration) > LONG.milliseconds;
}
