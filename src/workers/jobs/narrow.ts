// A finding in a program of several scenes mostly needs one of them. Running that one alone, with the aims that it
// took, gives the shrinker a short program and a schedule that fits it.
import { deriveSeed } from '../../shared/base/random.js';
import type { MachineSettings } from '../../shared/base/settings.js';
import { TRIES_WORDS } from '../../shared/base/tries.js';
import { recordedSchedule } from '../../shared/sched/schedule.js';
import { loadTries } from '../../shared/strategy/aims.js';
import { AMBUSH } from '../../shared/strategy/index.js';
import { controlledSettings } from './common.js';
import { toFinding } from './describe.js';
import type { Catch } from '../search/catch.js';
import { runParts } from './parts.js';

/** For the scene that the run ended in, and for each before it, since a leak shows only at the end. */
const LAST_ATTEMPTS = 40;
const EARLIER_ATTEMPTS = 12;

/** Yields catches with the same title, for the caller to take one. */
export function* narrowed(caught: Catch, machine: MachineSettings, seed: number): Generator<Catch> {
  const { program, finding, parts = [] } = caught;
  if (parts.length === 0 || parts[0].end === program.ops.length) return;
  const settings = controlledSettings(machine);
  loadTries(new Int32Array(TRIES_WORDS));
  for (let attempt = 0; attempt < LAST_ATTEMPTS; attempt++) {
    for (let part = parts.length - 1; part >= (attempt < EARLIER_ATTEMPTS ? 0 : parts.length - 1); part--) {
      const alone = { name: program.name, ops: program.ops.slice(parts[part - 1]?.end ?? 0, parts[part].end) };
      const plan = { settings, seed: deriveSeed(seed, attempt), strategy: AMBUSH, failureRate: 1 };
      const failures = parts[part].failures && caught.schedule.failures.length > 0;
      const { verdict } = runParts(alone, [{ ...parts[part], failures, end: alone.ops.length }], plan);
      if (verdict && verdict.kind !== 'internal' && verdict.title === finding.title)
        yield { finding: toFinding(verdict), program: alone, schedule: recordedSchedule() };
    }
  }
}
