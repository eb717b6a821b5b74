// What passes between the planner and a machine. All of it is plain data.
import type { StrategyName } from '../../shared/base/strategy-names.js';
import type { Aim } from '../../shared/base/tries.js';
import type { Program } from '../program/vocabulary.js';

/** One of the driver's probes; or as a negative number, one of the kernel's paths or the hash of an order of two locks. */
export type Signal = number;

/** One scene of a program. */
export interface Part {
  /** The index after its last operation. */
  end: number;
  failures: boolean;
  /** Where an earlier run of it was pre-empted or failed, to be done again. */
  aims: Aim[];
}

export interface Trial {
  program: Program;
  /** With none, the strategies treat the program as `outcomes` does, with failures. */
  parts?: Part[];
  seed: number;
  /** One for each schedule. */
  strategies: (StrategyName | 'ambush')[];
}

export interface Batch {
  index: number;
  trials: Trial[];
  /** The planner's table of what has been tried. It changes when the next batch is planned. */
  tries: Int32Array;
}

/** What one run of one part came to. */
export interface PartReport {
  trial: number;
  part: number;
  /** Those that no earlier part of the run had. */
  signals: Signal[];
  aims: Aim[];
  /** The weight of the steps and failures that it came by, which is high where they have seldom been tried. */
  promise: number;
  steps: number;
}

export interface Learnt {
  reports: PartReport[];
  /** To be applied to the table of tries. */
  notes: Int32Array;
}
