// Whether an allocation for a driver may reclaim, and whether it fails.
import { cpu, settings } from '../actor/cpu.js';
import { excuse } from '../actor/excuses.js';
import { remark } from '../log/remarks.js';
import { inject, Mishap } from '../sched/inject.js';
import { maybeReclaim } from './page-alloc.js';

/** May sleep and reclaim, so notifier callbacks may run inside it. */
export const GFP_KERNEL: number = 0;
/** Never sleeps or reclaims. */
export const GFP_ATOMIC: number = 1;
/** No failure is injected. A page can still be refused when memory is really full. */
export const GFP_NOFAIL: number = 2;

export function mustFail(gfp: number, what: string): boolean {
  if (gfp & GFP_NOFAIL) return false;
  const fails = (cpu.failAllocation > 0 && --cpu.failAllocation === 0) || inject(Mishap.allocation);
  if (fails) excuse();
  if (fails && settings.tracing) remark('error', `the allocation of ${what} fails`);
  return fails;
}

/** What every allocation does first. Returns false if it must fail. */
export function mayAllocate(gfp: number, what: string): boolean {
  if (!(gfp & GFP_ATOMIC)) {
    if (settings.tracing) remark('alloc', `allocate ${what} with GFP_KERNEL, which may reclaim`);
    maybeReclaim();
  }
  return !mustFail(gfp, what);
}
