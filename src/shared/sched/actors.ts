// Starting and ending actors. Slot N always runs on the same thread, which stays resident between runs.
import { cpu, settings } from '../actor/cpu.js';
import { awaitGate, openGate } from '../actor/gate.js';
import { actorCount, isHalted } from '../actor/halt.js';
import { rawLock, rawUnlock } from '../actor/raw-lock.js';
import { roles } from '../actor/roles.js';
import { VIRTUAL } from '../actor/virtual-clock.js';
import { waitingFor, WaitMode } from '../actor/waits.js';
import { i32, staticWords } from '../arena/arena.js';
import { assertLoading, label } from '../arena/labels.js';
import { Board } from '../arena/text.js';
import { Actor, actorAt, ActorState, Control, Limit } from '../base/layout.js';
import { deriveSeed } from '../base/random.js';
import type { Settings } from '../base/settings.js';
import { recordThrow } from '../log/report.js';
import { pauseProfile } from '../strategy/profile.js';
import { WATCHED } from '../watch/state.js';
import { admit, controlledExit, holdsTurn } from './controlled.js';
import { noteJoin, noteSpawn } from './exhaustive.js';
import { forgetStall } from './free.js';
import { forgetDelays } from './jitter.js';
import { madeProgress } from './progress.js';
import { virtualAdmit, virtualExit } from './virtual.js';
import { waitOn, wakeAll } from './wait.js';

export const settingsBoard = new Board<Settings>(1 << 16);
export const runSeed = staticWords(1);
const slotLock = staticWords(1);
const JOIN = label('other threads to end');

/** Registers code that an actor can be started on. */
export function defineRole(name: string, run: (ordinal: number, argument: number) => void): number {
  assertLoading(name);
  return roles.push({ name, run }) - 1;
}

/** Words of `group` count its members that have not ended. */
export function spawn(role: number, ordinal: number, argument: number, group: number): void {
  cpu.alone = settings.controlled;
  rawLock(slotLock);
  let id = 1;
  while (id < actorCount() && Atomics.load(i32, actorAt(id) + Actor.state) !== (ActorState.idle as number)) id++;
  if (id >= (Limit.actors as number)) throw new Error(`more than ${Limit.actors} actors`);
  const at = actorAt(id);
  if (id === actorCount()) clearActor(id);
  i32[at + Actor.role] = role;
  i32[at + Actor.ordinal] = ordinal;
  i32[at + Actor.argument] = argument;
  i32[at + Actor.group] = group;
  Atomics.add(i32, group, 1);
  Atomics.add(i32, at + Actor.parks, 1);
  Atomics.store(i32, at + Actor.state, ActorState.runnable);
  if (id === actorCount()) Atomics.store(i32, Control.actorCount, id + 1);
  if (id >= Atomics.load(i32, Control.threadsWanted)) {
    Atomics.store(i32, Control.threadsWanted, id + 1);
    Atomics.notify(i32, Control.threadsWanted);
  }
  rawUnlock(slotLock);
  if (WATCHED) noteSpawn(id);
  if (settings.controlled) admit(id);
  else if (VIRTUAL) virtualAdmit(id);
  else openGate(id);
}

/** @opaque */
export function join(group: number): void {
  waitingFor(JOIN, 0, WaitMode.idle);
  for (let left: number; (left = Atomics.load(i32, group)) !== 0;) waitOn(group, left);
  if (settings.controlled) pauseProfile();
  if (WATCHED) noteJoin(group);
}

export function clearActor(id: number): void {
  const at = actorAt(id);
  i32.fill(0, at + Actor.signal, at + Actor.booted);
  i32.fill(0, at + Actor.waitWord, at + Actor.heartbeat);
  i32.fill(0, at + Actor.progress, at + Actor.held);
}

let joinedRun = -1;
let copiedSettings: Settings | undefined;
const forgetters: (() => void)[] = [forgetStall, forgetDelays];

/** For state of a thread's own that must not outlast a run. */
export function onNewRun(forget: () => void): void {
  forgetters.push(forget);
}

/** Brings this thread's private state in line with the run. */
export function enterRun(): void {
  if (joinedRun !== i32[Control.runs]) {
    joinedRun = i32[Control.runs];
    if (copiedSettings !== settingsBoard.read()) Object.assign(settings, (copiedSettings = settingsBoard.read()));
    for (const forget of forgetters) forget();
    cpu.random.reseed(deriveSeed(i32[runSeed], cpu.id));
  }
  cpu.alone = settings.controlled || actorCount() === 1;
  cpu.fuel =
    cpu.tank =
    cpu.probesLeft =
    cpu.atomicDepth =
    cpu.rcuDepth =
    cpu.spinDepth =
    cpu.seqcountWrites =
    cpu.failAllocation =
    cpu.probe =
    cpu.reclaims =
    cpu.peeks =
    cpu.pid =
    cpu.mm =
      0;
  cpu.afterStore = null;
  cpu.furthestFault = -Infinity;
  cpu.inInterrupt =
    cpu.inWaitCondition =
    cpu.inReclaim =
    cpu.startsOperation =
    cpu.hasResults =
    cpu.inWindow =
    cpu.userfaultFailed =
      false;
}

function act(): void {
  const { at } = cpu;
  try {
    if (!isHalted()) {
      enterRun();
      roles[i32[at + Actor.role]].run(i32[at + Actor.ordinal], i32[at + Actor.argument]);
      madeProgress();
      const group = i32[at + Actor.group];
      if (Atomics.sub(i32, group, 1) === 1) wakeAll(group);
      if (settings.controlled) return controlledExit();
      if (VIRTUAL) return virtualExit();
    }
  } catch (thrown) {
    recordThrow(thrown);
  }
  Atomics.store(i32, at + Actor.state, ActorState.idle);
  openGate(0);
}

export function becomeActor(id: number): void {
  cpu.id = id;
  cpu.at = actorAt(id);
  Atomics.store(i32, cpu.at + Actor.booted, 1);
}

/**
 * Runs whatever is spawned in this slot until the thread is ended.
 * @unwatched
 */
export function serveSlot(id: number): never {
  becomeActor(id);
  for (;;) {
    const spawned = Atomics.load(i32, cpu.at + Actor.state) !== (ActorState.idle as number);
    const controlled = Atomics.load(i32, Control.controlled) !== 0;
    if (spawned && (!controlled || holdsTurn() || isHalted())) act();
    else awaitGate(Infinity, controlled ? undefined : 0);
  }
}

/**
 * The leading thread waits here, outside the machine, until every other actor has left the run.
 * @unwatched
 */
export function awaitIdleSlots(): void {
  for (let id = 1; id < actorCount(); id++) {
    while (Atomics.load(i32, actorAt(id) + Actor.state) !== (ActorState.idle as number)) {
      i32[cpu.at + Actor.heartbeat]++;
      // An actor spawned just as the run was halted has not been woken yet.
      if (isHalted()) openGate(id);
      awaitGate(20);
    }
  }
}
