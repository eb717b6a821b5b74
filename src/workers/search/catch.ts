import type { Finding } from '../../shared/base/finding.js';
import type { Schedule } from '../../shared/sched/schedule.js';
import { canBeShown, classesOf, findingOfCycle, type Lesson, type Run } from '../program/lessons.js';
import type { Program } from '../program/vocabulary.js';
import type { Part } from './batch.js';

/** A finding with all that it takes to have it again. */
export interface Catch {
  finding: Finding;
  program: Program;
  schedule: Schedule;
  /** For a cycle between runs: its classes, and the runs that took its other orders. */
  across?: Across;
  /** If it is told from others of its title by this, which shrinking must then keep. */
  origin?: string;
  /** For a generated program: its scenes as far as the run got. */
  parts?: Part[];
}

export interface Across {
  classes: string[];
  earlier: Run[];
}

/** Undefined if only a free run has taken one of the orders. */
export function catchOfCycle(cycle: Lesson[]): Catch | undefined {
  const last = cycle[cycle.length - 1].run;
  if (!last || !cycle.every(canBeShown)) return undefined;
  const earlier = [...new Set(cycle.flatMap(({ run }) => (run && run !== last ? [run] : [])))];
  const { program, schedule } = last;
  return { finding: findingOfCycle(cycle), program, schedule, across: { classes: classesOf(cycle), earlier } };
}
