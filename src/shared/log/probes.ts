// Notes which of the driver's probes each run passes. A probe is no scheduling point, and no part of a digest.
import { cpu } from '../actor/cpu.js';
import { i32 } from '../arena/arena.js';
import { isLoading } from '../arena/labels.js';
import { Control, Region } from '../base/layout.js';

function firstPass(probe: number, stamp: number): void {
  // A thread may load in the middle of a run, and what it does then is no part of that.
  if (isLoading()) i32[Region.probeLoads + probe] = 1;
  else if (Atomics.exchange(i32, Region.probeStamps + probe, stamp) !== stamp) {
    i32[Region.probeRuns + probe]++;
    i32[Region.probeList + Atomics.add(i32, Region.probeCount, 1)] = probe;
  }
}

/** After a run's first pass this only reads shared memory, so threads in parallel do not slow one another. */
export function driverPasses(probe: number): void {
  cpu.probe = probe;
  if (cpu.probesLeft > 0 && --cpu.probesLeft === 0) {
    cpu.tank -= cpu.fuel;
    cpu.fuel = 0;
  }
  const stamp = ~i32[Control.runs];
  if (i32[Region.probeStamps + probe] !== stamp) firstPass(probe, stamp);
}

export function forgetProbes(): void {
  i32[Region.probeCount] = 0;
}

/** The probes that the last run passed, each once, in the order of their first passes. The next run writes over it. */
export function probesOfRun(): Int32Array {
  return i32.subarray(Region.probeList, Region.probeList + i32[Region.probeCount]);
}
