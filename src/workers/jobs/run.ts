// Free-running jobs that run something once.
import type { Finding } from '../../shared/base/finding.js';
import type { Settings } from '../../shared/base/settings.js';
import { runMachine } from '../../shared/machine.js';
import { runProgram } from '../operations/interpreter.js';
import { runScenario, type ScenarioCall } from '../operations/scenario.js';
import { findingOfCycle, type Lesson } from '../program/lessons.js';
import { type PackedPrograms, unpackPrograms } from '../program/packed.js';
import { countThreads } from '../program/vocabulary.js';
import { interrupted } from './common.js';
import { toFinding } from './describe.js';
import { History } from './history.js';

const THREADED_JITTER = 20;

export interface ProgramResult {
  /** A line for each operation; a finding leaves the rest empty. */
  results: string;
  findings: Finding[];
}

export function runPrograms({
  programs,
  settings,
  seed,
  lessons,
}: {
  programs: PackedPrograms;
  settings: Settings;
  seed: number;
  /** What lockdep has learnt so far in this command. */
  lessons?: Lesson[];
}): { done: ProgramResult[]; lessons: Lesson[] } {
  const history = new History(lessons);
  const threaded = { ...settings, jitter: THREADED_JITTER };
  const done: ProgramResult[] = [];
  for (const program of unpackPrograms(programs)) {
    if (interrupted()) break;
    const results = new Array<string>(program.ops.length).fill('');
    const verdict = runMachine(
      { settings: countThreads(program) > 1 ? threaded : settings, seed, familiar: history.familiar },
      () => runProgram(program, results),
    );
    const findings = verdict ? [toFinding(verdict)] : history.absorb().map(findingOfCycle);
    done.push({ results: results.join('\n'), findings });
  }
  return { done, lessons: history.lessons };
}

export function scenario({ settings, seed = 0, ...call }: ScenarioCall & { settings: Settings; seed?: number }): {
  result: unknown;
  finding?: Finding;
} {
  let result: unknown;
  const verdict = runMachine({ settings, seed }, () => (result = runScenario(call)));
  return { result, finding: verdict && toFinding(verdict) };
}
