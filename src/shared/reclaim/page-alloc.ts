// Allocating system memory, with reclaim when it runs out.
import { cpu, settings } from '../actor/cpu.js';
import { excuse } from '../actor/excuses.js';
import { Zone } from '../frames/frame.js';
import { allocateFrames } from '../frames/zones.js';
import { mightReclaim } from '../lockdep/lockdep.js';
import { hit, Path } from '../log/paths.js';
import { inject, Mishap } from '../sched/inject.js';
import { madeBoundedProgress, pagesInPlay } from '../sched/progress.js';
import { reclaim } from './reclaim.js';

const RECLAIM_BATCH = 32;
const FRUITLESS_RECLAIMS = 4;
/** Past this, reclaim is only evicting what the same operation needs, and the OOM killer would step in. */
const THRASHING_RECLAIMS = 64;

export function outOfMemory(): 0 {
  hit(Path.outOfMemory);
  excuse();
  return 0;
}

/**
 * What any allocation that may sleep does first: it is checked as if it reclaimed, and now and then it does.
 * @opaque
 */
export function maybeReclaim(): void {
  if (settings.checks) mightReclaim();
  if (cpu.inReclaim || !inject(Mishap.reclaim)) return;
  hit(Path.directReclaim);
  reclaim(RECLAIM_BATCH);
}

/** For an allocation that failed under a spinlock. Returns whether it is worth another try. */
export function reclaimForAllocation(): boolean {
  if (cpu.inReclaim) return false;
  hit(Path.directReclaim);
  return ++cpu.reclaims <= THRASHING_RECLAIMS + pagesInPlay() && reclaim(RECLAIM_BATCH) > 0;
}

/** A page holding `value`, or 0. */
export function allocateUserPage(value: number): number {
  maybeReclaim();
  for (let fruitless = 0; ;) {
    const page = allocateFrames(Zone.system, 1, value);
    if (page !== 0) return page;
    if (cpu.inReclaim || fruitless >= FRUITLESS_RECLAIMS || ++cpu.reclaims > THRASHING_RECLAIMS + pagesInPlay())
      return outOfMemory();
    hit(Path.directReclaim);
    if (reclaim(RECLAIM_BATCH) === 0) fruitless++;
    else madeBoundedProgress();
  }
}
