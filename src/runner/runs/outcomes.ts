// Explores programs with threads, and collects the different results they can give.
import type { Finding } from '../../shared/base/finding.js';
import type { Lesson } from '../../workers/program/lessons.js';
import { countThreads, isStructure } from '../../workers/program/vocabulary.js';
import { checkInteger, LIMITS } from '../io/limits.js';
import { hangFinding, type Lab } from '../lab/lab.js';
import { Meter, type Report, type Stats, watching } from '../lab/meter.js';
import { noneServed, programsLeft, unlessUntested } from '../lab/untested.js';
import { type CommonOptions, CONTROLLED_LATENCIES, seedOf, strategyOf } from '../options/options.js';
import { machineFor } from '../program/machine.js';
import { bare, type SourceProgram } from '../program/parse.js';
import { saveCatch } from '../replay/save.js';
import { checksDevice, compare, findingIn, type Mismatch } from './run.js';

export interface OutcomesOptions extends CommonOptions {
  /** For each program. */
  schedules?: number;
  strategy?: string;
  out?: string;
  onProgress?: (stats: Stats) => void;
}

export interface ProgramOutcomes {
  name: string;
  /** The results of the operations before the first thread. */
  results: string[];
  seen: string[];
  /** Stated `seen` lines that no schedule gave. */
  missed: { file: string; line: number; outcome: string }[];
}

export interface OutcomesReport extends Report {
  mismatches: Mismatch[];
  programs: ProgramOutcomes[];
}

export const DEFAULT_SCHEDULES = 2000;

/** An outcome's results, by operation index. */
function spread({ ops }: SourceProgram, start: number, outcome: string): string[] {
  const results = outcome.split(' | ');
  let next = 0;
  return ops.map((op, i) => (i < start || isStructure(op) ? '' : results[next++]));
}

export async function outcomesIn(
  lab: Lab,
  programs: SourceProgram[],
  options: OutcomesOptions = {},
): Promise<OutcomesReport> {
  const machine = machineFor(programs, lab.withKernel(options), CONTROLLED_LATENCIES);
  const seed = seedOf(options.seed);
  const strategy = strategyOf(options.strategy);
  const most = checkInteger('--schedules', options.schedules ?? DEFAULT_SCHEDULES, 1, LIMITS.schedules);
  const meter = new Meter(lab);
  const findings: Finding[] = [];
  const mismatches: Mismatch[] = [];
  const explored: ProgramOutcomes[] = [];
  let lessons: Lesson[] = [];
  let finished = 0;
  let checked = false;

  async function exploreOne(program: SourceProgram): Promise<void> {
    const subject = bare(program);
    const schedules = countThreads(program) > 1 ? most : 1;
    const { outcomes, results, finding, schedule, ...learnt } = await lab.run('explore', {
      subject,
      machine,
      strategy,
      seed,
      schedules,
      lessons,
    });
    lessons = learnt.lessons;
    if (learnt.schedules === schedules) finished++;
    checked ||= checksDevice(program, results) || program.seen.length > 0;
    for (const caught of learnt.cycles)
      findings.push(findingIn(program, await saveCatch(lab, caught, machine, { seed, out: options.out })));
    if (finding && schedule) {
      const saved = await saveCatch(lab, { finding, program: subject, schedule }, machine, { seed, out: options.out });
      findings.push({ ...findingIn(program, finding), replay: saved.replay });
    }
    const start = program.ops.findIndex(({ name }) => name === 'thread');
    const sequential = start < 0 ? results : results.slice(0, start);
    mismatches.push(...compare(program, sequential));
    // A result stated among or after the threads must hold under every schedule.
    const racing = [...outcomes.keys()].flatMap((outcome) => compare(program, spread(program, start, outcome)));
    mismatches.push(...new Map(racing.map((mismatch) => [mismatch.line, mismatch])).values());
    const missed = program.seen
      .filter(({ outcome }) => !outcomes.has(outcome))
      .map((seen) => ({ file: program.file, ...seen }));
    explored.push({ name: program.name, results: sequential, seen: [...outcomes.keys()].sort(), missed });
  }

  try {
    for (const program of programs)
      if (!options.signal?.aborted) await watching(meter, options.onProgress, exploreOne(program));
  } catch (error) {
    findings.push(hangFinding(error, findings));
  }
  const ok = findings.length === 0 && mismatches.length === 0 && explored.every(({ missed }) => missed.length === 0);
  const report = { ...meter.report(seed, findings), ok, mismatches, programs: explored };
  return unlessUntested(report, programsLeft(finished, programs.length), !checked && noneServed(meter));
}
