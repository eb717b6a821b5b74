// The OOM reaper comes only for a process that has been killed. Operations that the program still has for the victim
// stand for threads that were in the kernel already. It exits after the last of them, or once the run needs that to go on.
import * as atomic from '../../shared/actor/atomic.js';
import { cpu } from '../../shared/actor/cpu.js';
import { actorCount } from '../../shared/actor/halt.js';
import { rawLock, rawUnlock } from '../../shared/actor/raw-lock.js';
import { i32, staticWords } from '../../shared/arena/arena.js';
import { Actor, actorAt } from '../../shared/base/layout.js';
import { deref, derefOrNull } from '../../shared/memory/views.js';
import type { Mm } from '../../shared/mm/types.js';
import { defineRole, join, spawn } from '../../shared/sched/actors.js';
import { stallWatch } from '../../shared/sched/stall.js';
import { sendFatalSignal } from '../../shared/sched/wait.js';
import { mmput } from '../../shared/syscalls/lifetime.js';
import type { Process } from './process.js';

const lock = staticWords(3);
/** Guarded by `lock`, as are the links between victims. */
const firstVictim = lock + 1;
const exits = lock + 2;

const EXIT = defineRole('victim', (_, mm) => mmput(deref<Mm>(mm)));

/** Signals the threads that are in an operation, of `process` alone if there is one. */
export function signalOthers(process: Process | null): void {
  for (let id = actorCount() - 1; id >= 0; id--) {
    const at = actorAt(id);
    if (id === cpu.id || i32[at + Actor.busy] === 0) continue;
    if (!process || i32[at + Actor.process] === process.$ref) sendFatalSignal(id);
  }
}

export function killForMemory(process: Process): void {
  if (atomic.exchange(process.killed, 1) !== 0) return;
  rawLock(lock);
  process.nextVictim = derefOrNull(i32[firstVictim]);
  i32[firstVictim] = process.$ref;
  rawUnlock(lock);
  signalOthers(process);
}

/** For a process that is about to be freed. */
export function forgetVictim(process: Process): void {
  if (i32[process.killed] === 0) return;
  rawLock(lock);
  let before = deref<Process>(i32[firstVictim]);
  if (before === process) i32[firstVictim] = process.nextVictim?.$ref ?? 0;
  else {
    while (before.nextVictim !== process) before = before.nextVictim as Process;
    before.nextVictim = process.nextVictim;
  }
  rawUnlock(lock);
}

export function awaitVictims(): void {
  if (atomic.load(exits) !== 0) join(exits);
}

stallWatch.rescue = () => {
  rawLock(lock);
  let victim = derefOrNull<Process>(i32[firstVictim]);
  while (victim && atomic.exchange(victim.terminated, 1) !== 0) victim = victim.nextVictim;
  const mm = victim?.mm;
  rawUnlock(lock);
  if (mm) spawn(EXIT, -1, mm.$ref, exits);
  return Boolean(mm);
};
