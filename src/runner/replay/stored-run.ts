// A run as replay files and soak folders hold it.
import type { MachineSettings } from '../../shared/base/settings.js';
import type { Schedule } from '../../shared/sched/schedule.js';
import { formatOps } from '../../workers/program/format.js';
import type { Run } from '../../workers/program/lessons.js';
import { machineFor } from '../program/machine.js';
import { bare, parsePrograms } from '../program/parse.js';

export interface StoredRun extends Schedule {
  settings: Partial<MachineSettings>;
  program: string[];
}

export function storeRun({ program, machine, schedule }: Run): StoredRun {
  return { settings: machine, program: formatOps(program), ...schedule };
}

/** `source` names it in an error. */
export function restoreRun({ settings, program: lines, turns, failures }: StoredRun, source: string): Run {
  const program = bare(parsePrograms(lines.join('\n'), source)[0]);
  const machine = { ...machineFor([program], settings), ...(settings.instantSteps === true && { instantSteps: true }) };
  return { program, machine, schedule: { turns, failures } };
}
