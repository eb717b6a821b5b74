// Runs a campaign's batches on this host, one for each job at a time.
import type { Campaign } from '../campaign/campaign.js';
import type { Executor } from '../campaign/executor.js';
import { identifyAny } from '../campaign/identity.js';
import { driverOfBatch, SHORTEST_MS } from '../campaign/plan.js';
import { InputError } from '../io/errors.js';

/** How long past its time a soak may go on shrinking. */
const GRACE_MS = 2000;
/** How far past the lowest batch that is not counted, for each job, another is looked for. */
const LOOK_AHEAD = 4;

/**
 * A driver needs a process for each batch that it runs at once, and its batches come in pairs. So the lowest is passed
 * over if its driver has its share of the jobs already; otherwise the drivers would keep ending one another's processes.
 */
export function nextBatch(campaign: Campaign, running: ReadonlySet<number>, jobs: number): number | undefined {
  const { plan, next } = campaign.shard;
  const share = Math.ceil(jobs / plan.drivers.length);
  const busy = [...running].map((index) => driverOfBatch(plan, index));
  let lowest: number | undefined;
  for (const index of campaign.pending()) {
    if (running.has(index)) continue;
    lowest ??= index;
    if (index >= next + LOOK_AHEAD * jobs) break;
    if (busy.filter((driver) => driver === driverOfBatch(plan, index)).length < share) return index;
  }
  return lowest;
}

export async function runHere(campaign: Campaign, executor: Executor, end: number): Promise<void> {
  const running = new Set<number>();
  let hasFailed = false;

  /** Says whether it was counted. */
  async function runOne(index: number): Promise<boolean> {
    const [driver, batch] = [campaign.driverOf(index), campaign.batch(index)];
    const milliseconds = Math.min(batch.milliseconds, Math.max(SHORTEST_MS, end - performance.now()));
    const result = await executor.run(driver, { ...batch, milliseconds });
    if (!result) return false;
    // Any new process loads the file again, so this batch may have run either text.
    if ((await identifyAny(driver.name, driver.c)).hash !== driver.hash)
      throw new InputError(`${driver.name} was changed during the soak; undo that to carry on, or use a new folder`);
    if (hasFailed) return false;
    campaign.count(index, result);
    campaign.commit();
    if (result.refused) throw new InputError(result.error);
    return true;
  }

  async function job(): Promise<void> {
    for (let index: number | undefined; (index = nextBatch(campaign, running, executor.jobs)) !== undefined;) {
      running.add(index);
      if (!(await runOne(index)) || performance.now() >= end) return;
      running.delete(index);
    }
  }

  // A timer cannot be set for as long as a soak may run.
  const timer = setInterval(() => performance.now() > end + GRACE_MS && executor.hurry(), 250);
  try {
    await Promise.all(Array.from({ length: executor.jobs }, job));
  } catch (error) {
    // The folder is about to be closed.
    hasFailed = true;
    throw error;
  } finally {
    clearInterval(timer);
  }
}
