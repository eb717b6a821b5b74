// Bringing a fresh machine up for one run, and taking it down. Only the leading thread does this.
import { checkLeaks } from './check/leaks.js';
import { declareOrder, forgetLockOrder, NOTIFIER_MAP, RECLAIM_MAP } from './check/lockdep.js';
import { hit, Path } from './check/paths.js';
import { readVerdict, recordThrow, type Verdict } from './check/report.js';
import { createDevices, destroyDevices } from './device/devices.js';
import { Device } from './device/types.js';
import { setRunningDriver } from './driver/current.js';
import type { AnyDriver } from './driver/define.js';
import { BaseMirror } from './driver/mirror.js';
import { clearStatics, i32 } from './memory/arena.js';
import { Actor, actorAt, ActorState, Control } from './memory/layout.js';
import { extendStruct, type Member, type StructType } from './memory/struct.js';
import { setUpSwap } from './mm/swap.js';
import { Mm } from './mm/types.js';
import { setUpUserfaults } from './mm/userfaultfd.js';
import { clearFrames, setUpZones } from './mm/zones.js';
import { awaitIdleSlots, becomeActor, clearActor, enterRun, runSeed, settingsBoard } from './sched/actors.js';
import { beginControlledRun, switchCount } from './sched/controlled.js';
import { setControlledFailureRate } from './sched/inject.js';
import { rotateProfile } from './sched/profile.js';
import { loadScript, type Schedule } from './sched/schedule.js';
import { IN_ORDER } from './sched/strategies/index.js';
import type { Settings } from './config.js';
import { stopKworkers } from './sync/workqueue.js';

export interface RunPlan {
  settings: Settings;
  seed: number;
  /** Controlled mode: a strategy's index, how often it injects failures, and a schedule to follow first. */
  strategy?: number;
  failureRate?: number;
  script?: Schedule;
}

/** The running driver's own mirror and device types. */
export const driverTypes = { mirror: BaseMirror as StructType<BaseMirror>, device: Device as StructType<Device> };

export function installDriver(driver: AnyDriver): void {
  setRunningDriver(driver);
  driverTypes.mirror = extendStruct(BaseMirror, 'mirror', driver.fields ?? {}, { watched: true });
  driverTypes.device = extendStruct(Device, 'device', driver.deviceFields ?? {}, { watched: true });
}

const KERNEL_ORDER = [(Mm.layout.members.get('mmapLock') as Member).label, RECLAIM_MAP, NOTIFIER_MAP];

function boot({ settings, seed, strategy = IN_ORDER, failureRate = 0, script }: RunPlan): void {
  clearFrames();
  forgetLockOrder();
  clearStatics();
  settingsBoard.post(settings);
  i32[runSeed] = seed;
  i32[Control.runs]++;
  i32[Control.actorCount] = 1;
  i32[Control.controlled] = settings.controlled ? 1 : 0;
  Atomics.store(i32, Control.halted, 0);
  becomeActor(0);
  clearActor(0);
  enterRun();
  Atomics.store(i32, actorAt(0) + Actor.state, ActorState.runnable);

  if (settings.controlled) {
    hit(Path.schedules);
    rotateProfile();
    setControlledFailureRate(failureRate);
    if (script) loadScript(script);
    beginControlledRun(strategy, seed);
  }
  setUpZones();
  setUpSwap();
  setUpUserfaults();
  declareOrder(KERNEL_ORDER);
  createDevices(driverTypes.device);
}

/** Runs `body` as the actor "main". The machine's memory stays as it ended until the next run. */
export function runMachine(plan: RunPlan, body: () => void): Verdict | undefined {
  boot(plan);
  try {
    body();
    stopKworkers();
    destroyDevices();
    if (plan.settings.checks) checkLeaks();
  } catch (thrown) {
    recordThrow(thrown);
  }
  awaitIdleSlots();
  Atomics.store(i32, actorAt(0) + Actor.state, ActorState.idle);
  if (plan.settings.controlled) hit(Path.switches, switchCount());
  return readVerdict();
}
