// Runs a campaign's batches on this host, one for each job at a time.
import type { Campaign } from '../campaign/campaign.js';
import type { Executor } from '../campaign/executor.js';
import { identifyAny } from '../campaign/identity.js';
import { SHORTEST_MS } from '../campaign/plan.js';
import { InputError } from '../io/errors.js';

/** How long past its time a soak may go on shrinking. */
const GRACE_MS = 2000;

export async function runHere(campaign: Campaign, executor: Executor, end: number): Promise<void> {
  const running = new Set<number>();
  let hasFailed = false;

  function nextIndex(): number | undefined {
    for (const index of campaign.pending()) if (!running.has(index)) return index;
    return undefined;
  }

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
    for (let index = nextIndex(); index !== undefined; index = nextIndex()) {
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
