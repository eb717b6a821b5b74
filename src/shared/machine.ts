// Bringing a fresh machine up for one run, and taking it down. Only the leading thread does this.
import { settings } from './actor/cpu.js';
import { VIRTUAL } from './actor/virtual-clock.js';
import { clearStatics, i32 } from './arena/arena.js';
import { Actor, actorAt, ActorState, Control } from './base/layout.js';
import type { Settings } from './base/settings.js';
import { checkLeaks } from './check/leaks.js';
import { checkContext, checkMirrors, checkTranslation } from './check/mirror.js';
import { awaitCopiers, hasCopiers } from './device/copy-engine.js';
import { wakeContexts } from './device/devices.js';
import { awaitEngines, hasEngines } from './device/engine.js';
import { pinRules, revokePins } from './device/pinned.js';
import { translationWatch } from './device/watch.js';
import { setUpUserfaults } from './fault/userfaultfd.js';
import { FENCE_MAP } from './fence/signalling.js';
import { ACQUIRE_MAP } from './fence/ww-context.js';
import { RESERVATION } from './fence/ww-mutex.js';
import { setUpSwap } from './frames/swap-cache.js';
import { clearFrames, setUpZones } from './frames/zones.js';
import { loadDriver, unloadDriver } from './framework/binding.js';
import { type LockdepPlan, NOTIFIER_MAP, RECLAIM_MAP, setUpLockdep } from './lockdep/lockdep.js';
import { hit, Path } from './log/paths.js';
import { forgetProbes } from './log/probes.js';
import { readVerdict, recordThrow, type Verdict } from './log/report.js';
import type { Member, StructType } from './memory/layouts.js';
import { AnonVma, File, Mm } from './mm/types.js';
import { mmWatch } from './mm/watch.js';
import { awaitIdleSlots, becomeActor, clearActor, enterRun, runSeed, settingsBoard } from './sched/actors.js';
import { beginControlledRun, switchCount } from './sched/controlled.js';
import { beginExhaustiveRun, endJournal, type ExhaustivePlan } from './sched/exhaustive.js';
import { setControlledFailureRate } from './sched/inject.js';
import { loadScript, type Schedule } from './sched/schedule.js';
import { beginVirtualRun } from './sched/virtual.js';
import { IN_ORDER } from './strategy/index.js';
import { rotateProfile } from './strategy/profile.js';
import { drainWork, stopKworkers } from './sync/kworkers.js';
import { runOutTimers } from './sync/work-timers.js';
import { Ending } from './watch/journal.js';
import { wipeMemory } from './watch/state.js';

export interface RunPlan extends LockdepPlan {
  settings: Settings;
  seed: number;
  /** Controlled mode: a strategy's index, how often it injects failures, and a schedule to follow first. */
  strategy?: number;
  failureRate?: number;
  script?: Schedule;
  /** Needs the watched build. */
  exhaustive?: ExhaustivePlan;
}

// The floors below reach the hardware and the checkers only through these.
mmWatch.entryChanged = checkMirrors;
mmWatch.exiting = wakeContexts;
translationWatch.translated = checkTranslation;
translationWatch.started = checkContext;
translationWatch.unpinned = (mm, address) => settings.checks && checkMirrors(mm.$ref, address);
mmWatch.invalidated = (range) => {
  if (pinRules.heeds) for (const address of revokePins(range)) translationWatch.unpinned(range.mm, address);
};

const classOf = ({ layout }: StructType<unknown>, field: string): number => (layout.members.get(field) as Member).label;

/** What Linux's lockdep knows once it has reclaimed: the reverse map is walked in reclaim, and notifies under its locks.
 * It is told at boot that a reservation may be held over an allocation, and that a notifier may wait for a fence. */
const KERNEL_ORDER = [
  classOf(Mm, 'mmapLock'),
  ACQUIRE_MAP,
  RESERVATION,
  RECLAIM_MAP,
  classOf(File, 'rwsem'),
  classOf(AnonVma, 'rwsem'),
  NOTIFIER_MAP,
  FENCE_MAP,
];

function wipe(): void {
  wipeMemory();
  for (let id = i32[Control.threadsWanted] - 1; id >= 0; id--) clearActor(id);
}

function boot({ settings, seed, strategy = IN_ORDER, failureRate = 0, script, exhaustive, ...lockdep }: RunPlan): void {
  if (exhaustive) wipe();
  else clearFrames();
  clearStatics();
  forgetProbes();
  setUpLockdep(KERNEL_ORDER, lockdep);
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
  if (VIRTUAL) beginVirtualRun(seed, settings.costs);
  setUpZones();
  setUpSwap();
  setUpUserfaults();
  if (exhaustive) beginExhaustiveRun(exhaustive);
}

/** Hardware may queue work, and work may start hardware. */
function settle(): void {
  do {
    awaitEngines();
    awaitCopiers();
    drainWork();
  } while (hasEngines() || hasCopiers());
}

/** Runs `body` as the actor "main". The machine's memory stays as it ended until the next run. */
export function runMachine(plan: RunPlan, body: () => void): Verdict | undefined {
  boot(plan);
  try {
    loadDriver();
    body();
    unloadDriver(() => runOutTimers(settle));
    stopKworkers();
    if (plan.settings.checks) checkLeaks();
  } catch (thrown) {
    recordThrow(thrown);
  }
  awaitIdleSlots();
  if (plan.exhaustive) endJournal(Ending.finished);
  Atomics.store(i32, actorAt(0) + Actor.state, ActorState.idle);
  if (plan.settings.controlled) hit(Path.switches, switchCount());
  return readVerdict();
}
