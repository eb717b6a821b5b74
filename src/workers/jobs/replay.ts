import { createHash } from 'node:crypto';
import type { Finding, TraceEvent } from '../../shared/base/finding.js';
import type { MachineSettings } from '../../shared/base/settings.js';
import { recordedSchedule, type Schedule } from '../../shared/sched/schedule.js';
import type { Program } from '../program/vocabulary.js';
import { controlledSettings } from './common.js';
import { describeTrace, toFinding } from './describe.js';
import { runScript } from './explore.js';

export interface TracedRun {
  finding?: Finding;
  /** What was really done, which differs from the script where that no longer fits. */
  schedule: Schedule;
  events: TraceEvent[];
  /** Of every event but for its source line, so it does not depend on where files are. */
  digest: string;
}

export function replay({
  program,
  machine,
  schedule,
}: {
  program: Program;
  machine: MachineSettings;
  schedule: Schedule;
}): TracedRun {
  const verdict = runScript(program, controlledSettings(machine, true), schedule);
  const events = describeTrace();
  const hash = createHash('sha256');
  for (const { step, actor, text } of events) hash.update(`${step} ${actor} ${text}\n`);
  return {
    finding: verdict && toFinding(verdict),
    schedule: recordedSchedule(),
    events,
    digest: hash.digest('hex').slice(0, 16),
  };
}
