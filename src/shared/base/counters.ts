// Sums the actors' counters. Takes the arena as an argument, so the main thread can use it on any machine.
import { Control, Limit, Region } from './layout.js';
import { COUNTER_NAMES } from './path-names.js';

export function sumCounters(i32: Int32Array, f64: Float64Array): number[] {
  const totals = new Array<number>(COUNTER_NAMES.length).fill(0);
  for (let id = Math.max(i32[Control.threadsWanted], 1) - 1; id >= 0; id--) {
    const at = (Region.pathCounts >> 1) + id * Limit.paths;
    for (let path = 0; path < totals.length; path++) totals[path] += f64[at + path];
  }
  return totals;
}
