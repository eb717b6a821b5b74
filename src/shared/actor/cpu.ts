import { actorAt } from '../base/layout.js';
import { type KernelRules, KERNELS } from '../base/linux.js';
import { Random } from '../base/random.js';
import { DEFAULT_SETTINGS, type Settings } from '../base/settings.js';

/** Thrown through an actor's stack to end its part in a halted run. */
export class Halt extends Error {
  constructor() {
    super('the run was halted');
  }
}

/** What only the current thread needs to know about the actor it runs. */
export const cpu = {
  id: 0,
  /** The actor's record in shared memory. */
  at: actorAt(0),
  /** No other thread can be running inside the machine. */
  alone: false,
  /** Scheduling points left before the scheduler has to look. */
  fuel: 0,
  tank: 0,
  /** The driver's probes left before it has to look too. */
  probesLeft: 0,
  random: new Random(0),
  /** Spinlocks, RCU sections and non-blockable callbacks that the actor is inside. */
  atomicDepth: 0,
  rcuDepth: 0,
  /** Spinlocks too keep a grace period from ending. */
  spinDepth: 0,
  seqcountWrites: 0,
  inInterrupt: false,
  /** It is testing the condition of a wait that it has already prepared to sleep in. */
  inWaitCondition: false,
  /** PF_MEMALLOC: its allocations do not reclaim. */
  inReclaim: false,
  /** The process that it is a thread of, and that one's mm while it holds a reference; each 0 for none. */
  pid: 0,
  mm: 0,
  /** The next scheduling point is the first of an operation. */
  startsOperation: false,
  /** A range fault has given it results, under an mmap_lock that it still holds. */
  hasResults: false,
  /** It has dropped that lock since its last scheduling point. */
  inWindow: false,
  /** The last of the driver's probes that it has passed, or 0. */
  probe: 0,
  /** While it works out what to print: how many more reads are no scheduling points. */
  peeks: 0,
  /** In a traced run: tells what the actor has stored, before anything else can change it. */
  afterStore: null as (() => void) | null,
  /** Counts down to a driver allocation that must fail; 0 when none is asked for. */
  failAllocation: 0,
  /** Direct reclaims since the actor last got anywhere. */
  reclaims: 0,
  /** The highest address that a driver has faulted since then. */
  furthestFault: -Infinity,
  /** The userfaultfd handler had no memory for our last fault. */
  userfaultFailed: false,
};

/** For a driver that drops mmap_lock: the results of its range fault may go stale from here. */
export function openWindow(): void {
  cpu.inWindow = cpu.hasResults;
  cpu.hasResults = false;
}

/** This thread's copy, refreshed whenever it joins a run. */
export const settings: Settings = { ...DEFAULT_SETTINGS };

/** The rules of the Linux that this run follows. */
export function kernel(): KernelRules {
  return KERNELS[settings.linux];
}
