// What the main thread can ask of the leading thread.
import { settings } from '../../shared/actor/cpu.js';
import { asDriver } from '../../shared/actor/running-driver.js';
import type { ActorReport, TraceEvent } from '../../shared/base/finding.js';
import type { AnyDriver } from '../../shared/framework/driver.js';
import { lockStatistics } from '../../shared/lockdep/lock-stats.js';
import { snapshotActors } from '../../shared/log/snapshot.js';
import { settingsBoard } from '../../shared/sched/actors.js';
import { isOffered } from '../operations/device-ops.js';
import { DEVICE_OPS, type DeviceOpName } from '../program/vocabulary.js';
import { describeActor, recentEvents } from './describe.js';
import { exhaust } from './exhaust.js';
import { explore } from './explore.js';
import { originOf } from './origin.js';
import { refind } from './refind.js';
import { replay } from './replay.js';
import { rigWith } from './rig.js';
import { runBatch } from './run-batch.js';
import { runPrograms, scenario } from './run.js';
import { shrink } from './shrink.js';
import { smallPrograms } from './small-programs.js';
import { stress } from './stress.js';

export interface DriverFacts {
  name: string;
  options: Record<string, readonly string[]>;
  offers: DeviceOpName[];
}

function driverFacts(): DriverFacts {
  const { name, options = {} } = asDriver<AnyDriver>();
  return { name, options, offers: (Object.keys(DEVICE_OPS) as DeviceOpName[]).filter(isOffered) };
}

/** Runs on a spare thread, to look at a run that has hung. */
function inspect(): { actors: (ActorReport & { id: number })[]; events: TraceEvent[] } {
  Object.assign(settings, settingsBoard.read());
  return {
    actors: snapshotActors().map((actor) => ({ id: actor.id, ...describeActor(actor) })),
    events: recentEvents(),
  };
}

export const JOBS = {
  driverFacts,
  runPrograms,
  scenario,
  stress,
  explore,
  exhaust,
  smallPrograms,
  rigWith,
  runBatch,
  originOf,
  shrink,
  replay,
  refind,
  lockStatistics,
  inspect,
};
export type Jobs = typeof JOBS;
