// Runs programs and compares their results with the stated ones.
import { setImmediate } from 'node:timers/promises';
import type { Finding } from '../../shared/base/finding.js';
import { DEFAULT_SETTINGS, type MachineSettings } from '../../shared/base/settings.js';
import { formatOp, UNSUPPORTED } from '../../workers/program/format.js';
import type { Lesson } from '../../workers/program/lessons.js';
import { packPrograms } from '../../workers/program/packed.js';
import { countActors, CPU } from '../../workers/program/vocabulary.js';
import { readableFinding } from '../io/sites.js';
import { hangFinding, type Lab } from '../lab/lab.js';
import { Meter, type Report } from '../lab/meter.js';
import { noneServed, programsLeft, unlessUntested } from '../lab/untested.js';
import { type CommonOptions, seedOf } from '../options/options.js';
import { machineFor } from '../program/machine.js';
import type { SourceProgram } from '../program/parse.js';

const BATCH_OPS = 8192;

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

/** A refusal that the program states is a test like any other. */
export function checksDevice({ ops, expected }: SourceProgram, results: readonly string[]): boolean {
  return ops.some(
    ({ dev, name }, i) => dev !== CPU && name !== 'close' && results[i] !== UNSUPPORTED && expected[i] && results[i],
  );
}

export function findingIn(program: SourceProgram, finding: Finding): Finding {
  return { ...readableFinding(finding), program: `${program.name} (${program.file}:${program.lines[0]})` };
}

function* inBatches(programs: Iterable<SourceProgram>): Generator<SourceProgram[]> {
  let batch: SourceProgram[] = [];
  let ops = 0;
  for (const program of programs) {
    batch.push(program);
    if ((ops += program.ops.length) < BATCH_OPS) continue;
    yield batch;
    [batch, ops] = [[], 0];
  }
  if (batch.length > 0) yield batch;
}

/** `source` may still be reading: the machine works on one batch while this thread parses the next. */
export async function runIn(
  lab: Lab,
  source: Iterable<SourceProgram>,
  options: CommonOptions = {},
): Promise<RunReport> {
  const seed = seedOf(options.seed);
  const meter = new Meter(lab);
  const findings: Finding[] = [];
  const mismatches: Mismatch[] = [];
  const programs: RunReport['programs'] = [];
  let unsupported = 0;
  let given = 0;
  let checked = false;
  let lessons: Lesson[] = [];

  async function runBatch(batch: SourceProgram[], machine: MachineSettings): Promise<void> {
    const outcome = await lab.run('runPrograms', {
      programs: packPrograms(batch),
      settings: { ...DEFAULT_SETTINGS, ...machine },
      seed,
      lessons,
    });
    lessons = outcome.lessons;
    outcome.done.forEach(({ results: text, findings: found }, i) => {
      const results = text.split('\n');
      for (const finding of found) findings.push(findingIn(batch[i], finding));
      for (const mismatch of compare(batch[i], results)) mismatches.push(mismatch);
      if (text.includes(UNSUPPORTED)) unsupported += results.filter((result) => result === UNSUPPORTED).length;
      checked ||= checksDevice(batch[i], results);
      programs.push({ name: batch[i].name, results });
    });
  }

  // An idle job first, so that the leading thread starts while the file is being read.
  let queue: Promise<unknown> = lab.run('driverFacts');
  queue.catch(() => undefined);
  await setImmediate();
  for (const batch of inBatches(source)) {
    const machine = machineFor(batch, lab.withKernel(options));
    given += batch.length;
    lab.startSlots(countActors(batch));
    queue = queue.then(() => runBatch(batch, machine));
    // A mistake further on in the file ends this loop, and is then the one error to report.
    queue.catch(() => undefined);
    await setImmediate();
  }
  await queue.catch((error: unknown) => findings.push(hangFinding(error, findings)));
  const report = {
    ...meter.report(seed, findings),
    ok: findings.length === 0 && mismatches.length === 0,
    mismatches,
    unsupported,
    programs,
  };
  return unlessUntested(report, programsLeft(programs.length, given), !checked && noneServed(meter));
}
