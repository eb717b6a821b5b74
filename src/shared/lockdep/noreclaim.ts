// PF_MEMALLOC for a driver: until it is restored, no allocation of this task reclaims.
import { cpu } from '../actor/cpu.js';
import { assertRunning } from '../actor/running-driver.js';
import { label } from '../arena/labels.js';
import { holds } from './held.js';
import { enterContext, leaveContext } from './lockdep.js';

const SECTION = label('memalloc_noreclaim_save');

export const isNoreclaimSection = (): boolean => holds(SECTION);

/** Sections nest. Returns what `memallocNoreclaimRestore` takes. */
export function memallocNoreclaimSave(): number {
  assertRunning('memallocNoreclaimSave');
  enterContext(SECTION);
  const before = Number(cpu.inReclaim);
  cpu.inReclaim = true;
  return before;
}

export function memallocNoreclaimRestore(flags: number): void {
  assertRunning('memallocNoreclaimRestore');
  if (flags !== 0 && flags !== 1)
    throw new TypeError('memallocNoreclaimRestore needs what memallocNoreclaimSave returned');
  leaveContext(SECTION);
  cpu.inReclaim = flags === 1;
}
