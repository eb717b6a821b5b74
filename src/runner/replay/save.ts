// From a catch to a replay file.
import { join } from 'node:path';
import type { Finding } from '../../shared/base/finding.js';
import type { MachineSettings } from '../../shared/base/settings.js';
import type { Catch } from '../../workers/search/catch.js';
import { InputError } from '../io/errors.js';
import { writeWhole } from '../io/files.js';
import { readableFinding } from '../io/sites.js';
import type { Lab } from '../lab/lab.js';
import { describeTurns, formatReplay, type Replay } from './file.js';

export const DEFAULT_OUT = 'mirrorlab-out';
const SHRINK_MS = 4000;

export function notRepeatable({ driver }: Lab, symptom: string): InputError {
  return new InputError(
    `${driver}: ${symptom}. The driver depends on something outside the machine, such as a module variable, ` +
      'Math.random or Date; keep its state in fields',
  );
}

/** Shrinks a catch and runs it once more with tracing, which gives the finding its source lines. */
export async function polishCatch(
  lab: Lab,
  raw: Catch,
  machine: MachineSettings,
  seed: number,
): Promise<{ finding: Finding; replay: Replay }> {
  const small = await lab.run('shrink', { caught: raw, machine, seed, milliseconds: SHRINK_MS });
  const { program, across } = small;
  const { finding, events, digest, schedule } = await lab.run('replay', {
    program,
    machine,
    schedule: small.schedule,
    across,
  });
  if (finding?.title !== raw.finding.title)
    throw notRepeatable(lab, `"${raw.finding.title}" did not come again under the same schedule`);
  const turns = describeTurns(schedule, events);
  const { kind, title } = finding;
  return {
    finding: readableFinding(finding),
    replay: {
      driver: lab.driver,
      c: lab.c,
      finding: { kind, title },
      settings: machine,
      program,
      turns,
      failures: schedule.failures,
      digest,
      across,
    },
  };
}

export async function saveCatch(
  lab: Lab,
  raw: Catch,
  machine: MachineSettings,
  { seed, out = DEFAULT_OUT, beside = [] }: { seed: number; out?: string; beside?: readonly Finding[] },
): Promise<Finding> {
  const { finding, replay } = await polishCatch(lab, raw, machine, seed);
  const name = lab.driver.replace(/^.*[\\/]|\.([cm]?[jt]s|c)$/g, '').replace(/[^\w-]+/g, '-');
  const pathWith = (suffix: string): string => join(out, `${name}-${replay.digest.slice(0, 8)}${suffix}.replay.json`);
  // Two cycles between runs can end in the same run.
  const path = pathWith(beside.some((other) => other.replay === pathWith('')) ? `-${beside.length + 1}` : '');
  writeWhole(path, formatReplay(replay, path));
  return { ...finding, replay: path };
}
