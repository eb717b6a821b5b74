// What each piscina thread runs: either one job as the leading thread, or one actor slot for the life of the pool.
import { readlinkSync } from 'node:fs';
import { workerData } from 'node:worker_threads';
import { cpu } from '../shared/actor/cpu.js';
import { i32 } from '../shared/arena/arena.js';
import { sealDefinitions } from '../shared/arena/labels.js';
import { Control } from '../shared/base/layout.js';
import { driverFrames } from '../shared/log/site.js';
import { serveSlot } from '../shared/sched/actors.js';
import { Unmodelled } from './jobs/describe.js';
import { JOBS } from './jobs/index.js';
import { captureConsole } from './loader/console.js';
import { loadCDriver, loadDriver } from './loader/driver.js';
import { BAD_DRIVER, type PoolData, type Task, WHEREABOUTS } from './loader/protocol.js';
import { addScenarios } from './operations/scenario.js';

const { id, driver, modules, scenarios, c } = workerData as PoolData;
Error.stackTraceLimit = 64;
captureConsole();

// It would end this thread alone, and leave the others waiting for it.
process.exit = () => {
  throw new Error('process.exit() was called');
};

Reflect.set(globalThis, Symbol.for(WHEREABOUTS), (pool: string, actor: number): string[] =>
  pool === id && actor === cpu.id
    ? driverFrames(new Error().stack)
        .filter(({ location }) => location.startsWith('file:'))
        .map(({ name, location }) => (name ? `${name} (${location})` : location))
    : [],
);

function hostThread(): number {
  try {
    const [, owner, thread] = /^(\d+)\/task\/(\d+)$/.exec(readlinkSync('/proc/thread-self')) ?? [];
    // A /proc from another namespace has other ids.
    return Number(owner) === process.pid ? Number(thread) : 0;
  } catch {
    return 0;
  }
}

let refusal: string | undefined;
try {
  await (c ? loadCDriver(driver.url) : loadDriver(driver.url, driver.exportName, modules));
} catch (cause) {
  if (!(cause instanceof Error && cause.name === BAD_DRIVER)) throw cause;
  refusal = cause.message;
}
if (scenarios) addScenarios((await import(scenarios)) as object);
sealDefinitions();
i32[Control.hostThreads + Atomics.add(i32, Control.threadsLoaded, 1)] = hostThread();
Atomics.notify(i32, Control.threadsLoaded);

export default function runTask(task: Task): unknown {
  // An error's name does not survive the trip between threads, so this one goes as a value.
  if (refusal) return { [BAD_DRIVER]: refusal };
  if ('slot' in task) return serveSlot(task.slot);
  try {
    return (JOBS as Record<string, (argument: never) => unknown>)[task.job](task.argument as never);
  } catch (cause) {
    if (cause instanceof Unmodelled) return { [BAD_DRIVER]: cause.message };
    throw cause;
  }
}
