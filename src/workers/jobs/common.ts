import { f64, i32 } from '../../shared/arena/arena.js';
import { sumCounters } from '../../shared/base/counters.js';
import { Control } from '../../shared/base/layout.js';
import { Path } from '../../shared/base/path-names.js';
import { DEFAULT_SETTINGS, type MachineSettings, type Settings } from '../../shared/base/settings.js';
import { runProgram } from '../operations/interpreter.js';
import { runScenario, type ScenarioCall } from '../operations/scenario.js';
import type { Program } from '../program/vocabulary.js';

/** What a run runs. */
export type Subject = Program | ScenarioCall;

export function runSubject(subject: Subject, results?: string[]): unknown {
  return 'ops' in subject ? runProgram(subject, results) : runScenario(subject);
}

/** How many device operations the driver has served on this machine. */
export function served(): number {
  return sumCounters(i32, f64)[Path.deviceOpsServed];
}

export function interrupted(): boolean {
  return Atomics.load(i32, Control.interrupted) !== 0;
}

/** Says when a job must stop: at its time limit, or on Ctrl-C. */
export function timer(milliseconds: number = Infinity): () => boolean {
  const deadline = performance.now() + milliseconds;
  return () => interrupted() || performance.now() >= deadline;
}

export function controlledSettings(machine: MachineSettings, tracing: boolean = false): Settings {
  return { ...DEFAULT_SETTINGS, ...machine, controlled: true, tracing };
}
