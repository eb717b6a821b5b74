// Runs programs and compares their results with the stated ones.
import type { Finding } from '../shared/check/finding.js';
import { DEFAULT_SETTINGS } from '../shared/config.js';
import { formatOp, UNSUPPORTED } from '../workers/program/format.js';
import { packPrograms } from '../workers/program/packed.js';
import { Hang, type Lab } from './lab.js';
import { type CommonOptions, seedOf } from './options.js';
import { machineFor } from './program/machine.js';
import type { SourceProgram } from './program/parse.js';
import { Meter, type Report } from './report.js';
import { readableFinding } from './sites.js';

export interface Mismatch {
  file: string;
  line: number;
  program: string;
  operation: string;
  expected: string;
  actual: string;
}

export interface RunReport extends Report {
  mismatches: Mismatch[];
  /** Operations that the driver does not offer. Their stated results are not compared. */
  unsupported: number;
  /** For each program that ran, its results by operation; '' where there is none. */
  programs: { name: string; results: string[] }[];
}

export function compare(program: SourceProgram, results: readonly string[]): Mismatch[] {
  const mismatches: Mismatch[] = [];
  program.expected.forEach((expected, i) => {
    const actual = results[i];
    if (expected === undefined || !actual || actual === expected || actual === UNSUPPORTED) return;
    mismatches.push({
      file: program.file,
      line: program.lines[i],
      program: program.name,
      operation: formatOp(program.ops[i]),
      expected,
      actual,
    });
  });
  return mismatches;
}

export function findingIn(program: SourceProgram, finding: Finding): Finding {
  return { ...readableFinding(finding), program: `${program.name} (${program.file}:${program.lines[0]})` };
}

/** Turns a hang into the finding that it is. */
export function hangFinding(error: unknown): Finding {
  if (error instanceof Hang) return readableFinding(error.finding);
  throw error;
}

export async function runIn(lab: Lab, programs: SourceProgram[], options: CommonOptions = {}): Promise<RunReport> {
  const settings = { ...DEFAULT_SETTINGS, ...machineFor(programs, options) };
  const seed = seedOf(options.seed);
  const meter = new Meter(lab);
  const findings: Finding[] = [];
  const ran = await lab
    .run('runPrograms', { programs: packPrograms(programs), settings, seed })
    .catch((error: unknown) => {
      findings.push(hangFinding(error));
      return [];
    });
  const done = ran.map(({ results, finding }) => ({ results: results.split('\n'), finding }));
  done.forEach(({ finding }, i) => finding && findings.push(findingIn(programs[i], finding)));
  const mismatches = done.flatMap(({ results }, i) => compare(programs[i], results));
  return {
    ...meter.report(seed, findings),
    ok: findings.length === 0 && mismatches.length === 0,
    mismatches,
    unsupported: done.reduce((sum, { results }) => sum + results.filter((result) => result === UNSUPPORTED).length, 0),
    programs: done.map(({ results }, i) => ({ name: programs[i].name, results })),
  };
}
