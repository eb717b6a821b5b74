// What each piscina thread runs: either one job as the leading thread, or one actor slot for the life of the pool.
import { workerData } from 'node:worker_threads';
import '../shared/api.js';
import { installDriver } from '../shared/machine.js';
import { sealDefinitions } from '../shared/memory/labels.js';
import { serveSlot } from '../shared/sched/actors.js';
import { JOBS } from './jobs/index.js';
import { badDriver, loadDriver } from './load-driver.js';
import type { PoolData, Task } from './protocol.js';
import { addScenarios } from './scenario.js';

const { driver, scenarios } = workerData as PoolData;
Error.stackTraceLimit = 64;

let loadFailure: Error | undefined;
try {
  installDriver(await loadDriver(driver));
} catch (cause) {
  if (!driver.foreign) throw cause;
  loadFailure = badDriver(driver, cause);
}
if (scenarios) addScenarios((await import(scenarios)) as object);
sealDefinitions();

export default function runTask(task: Task): unknown {
  // An error's name does not survive the trip between threads, so this one goes as a value.
  if (loadFailure) return { [loadFailure.name]: loadFailure.message };
  if ('slot' in task) return serveSlot(task.slot);
  return (JOBS as Record<string, (argument: never) => unknown>)[task.job](task.argument as never);
}
