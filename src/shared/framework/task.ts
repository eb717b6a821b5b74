// Who is calling the driver, and what the driver keeps for each process.
import * as atomic from '../actor/atomic.js';
import { cpu } from '../actor/cpu.js';
import { asDriver, assertRunning } from '../actor/running-driver.js';
import { release } from '../memory/slab.js';
import { coreStruct, words } from '../memory/struct.js';
import { derefOrNull } from '../memory/views.js';
import type { Mm } from '../mm/types.js';
import type { AnyDriver } from './driver.js';

export interface Task {
  /** The same for all threads of a process, and 0 for a kernel thread. */
  readonly pid: number;
  /** Held for as long as the call lasts. Null in a kernel thread, and in a process that is exiting. */
  readonly mm: Mm | null;
}

export function current(): Task {
  assertRunning('current');
  if (!asDriver<AnyDriver>().processContext)
    throw new TypeError(
      "current() needs processContext: true in the driver, so that the caller's address space is held for each system call",
    );
  return { pid: cpu.pid, mm: derefOrNull<Mm>(cpu.mm) };
}

/** The process has one of its references, and each mirror that it opened has another. */
export class ProcessState extends coreStruct('process_state', { $users: words(1) }) {}

export function getProcessState(state: ProcessState | null): ProcessState | null {
  if (state) atomic.add(state.$users, 1);
  return state;
}

export function putProcessState(state: ProcessState | null): void {
  if (state && atomic.add(state.$users, -1) === 1) release(state);
}
