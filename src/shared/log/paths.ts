import { cpu } from '../actor/cpu.js';
import { chargePath, VIRTUAL } from '../actor/virtual-clock.js';
import { f64 } from '../arena/arena.js';
import { Limit, Region } from '../base/layout.js';
import { Path } from '../base/path-names.js';

export { Path };

/** Each actor has counters of its own, which last for the life of the arena. */
export function hit(path: Path, times: number = 1): void {
  f64[(Region.pathCounts >> 1) + cpu.id * Limit.paths + path] += times;
  if (VIRTUAL) chargePath(path);
}

export function hitsBy(actor: number, path: Path): number {
  return f64[(Region.pathCounts >> 1) + actor * Limit.paths + path];
}
