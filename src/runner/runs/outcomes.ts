// Explores programs with threads, and collects the different results they can give.
import type { Finding } from '../../shared/base/finding.js';
import type { StrategyName } from '../../shared/base/strategy-names.js';
import type { Catch } from '../../workers/jobs/history.js';
import type { Lesson } from '../../workers/program/lessons.js';
import { countThreads, isStructure } from '../../workers/program/vocabulary.js';
import { checkInteger, LIMITS } from '../io/limits.js';
import { hangFinding, type Lab } from '../lab/lab.js';
import { Meter, type Report, type Stats, watching } from '../lab/meter.js';
import { noneServed, programsLeft, unlessUntested } from '../lab/untested.js';
import { boundOf } from '../options/exhaustive.js';
import { type CommonOptions, CONTROLLED_LATENCIES, seedOf, strategyOf } from '../options/options.js';
import { machineFor } from '../program/machine.js';
import { bare, type SourceProgram } from '../program/parse.js';
import { saveCatch } from '../replay/save.js';
import { Exhaustion, type Reach } from './exhaustion.js';
import { checksDevice, compare, findingIn, type Mismatch } from './run.js';

export interface OutcomesOptions extends CommonOptions {
  /** For each program. */
  schedules?: number;
  strategy?: string;
  preemptions?: number;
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

export interface OutcomesReport extends Report, Partial<Reach> {
  mismatches: Mismatch[];
  programs: ProgramOutcomes[];
}

interface Explored {
  results: string[];
  outcomes: Set<string>;
}

export const DEFAULT_SCHEDULES = 2000;

/** An outcome's results, by operation index. */
function spread({ ops }: SourceProgram, start: number, outcome: string): string[] {
  const results = outcome.split(' | ');
  let next = 0;
  return ops.map((op, i) => (i < start || isStructure(op) ? '' : results[next++]));
}

function judge(program: SourceProgram, { results, outcomes }: Explored): [ProgramOutcomes, Mismatch[]] {
  const start = program.ops.findIndex(({ name }) => name === 'thread');
  const sequential = start < 0 ? results : results.slice(0, start);
  // A result stated among or after the threads must hold under every schedule.
  const racing = [...outcomes].flatMap((outcome) => compare(program, spread(program, start, outcome)));
  const missed = program.seen
    .filter(({ outcome }) => !outcomes.has(outcome))
    .map((seen) => ({ file: program.file, ...seen }));
  return [
    { name: program.name, results: sequential, seen: [...outcomes].sort(), missed },
    [...compare(program, sequential), ...new Map(racing.map((mismatch) => [mismatch.line, mismatch])).values()],
  ];
}

export async function outcomesIn(
  lab: Lab,
  programs: SourceProgram[],
  options: OutcomesOptions = {},
): Promise<OutcomesReport> {
  const preemptions = boundOf(options);
  const machine = {
    ...machineFor(programs, lab.withKernel(options), CONTROLLED_LATENCIES),
    ...(preemptions !== undefined && { instantSteps: true }),
  };
  const seed = seedOf(options.seed);
  const given = options.schedules;
  const most = given === undefined ? undefined : checkInteger('--schedules', given, 1, LIMITS.schedules);
  const meter = new Meter(lab);
  const findings: Finding[] = [];
  /** By program. */
  const explored: Explored[] = [];
  let search: Exhaustion | undefined;
  let finished = 0;

  async function save(program: SourceProgram, caught: Catch): Promise<void> {
    const saved = await saveCatch(lab, caught, machine, { seed, out: options.out, beside: findings });
    findings.push({ ...findingIn(program, caught.across ? saved : caught.finding), replay: saved.replay });
  }

  async function sample(strategy: StrategyName): Promise<void> {
    let lessons: Lesson[] = [];
    for (const program of programs) {
      if (options.signal?.aborted) return;
      const subject = bare(program);
      const schedules = countThreads(program) > 1 ? (most ?? DEFAULT_SCHEDULES) : 1;
      const run = await lab.run('explore', { subject, machine, strategy, seed, schedules, lessons });
      const { finding, schedule } = run;
      lessons = run.lessons;
      if (run.schedules === schedules) finished++;
      for (const caught of run.cycles) await save(program, caught);
      if (finding && schedule) await save(program, { finding, program: subject, schedule });
      explored.push({ results: run.results, outcomes: new Set(run.outcomes.keys()) });
    }
  }

  async function exhaust(preemptions: number): Promise<void> {
    const terms = (): { wantsOutcomes: true } => ({ wantsOutcomes: true });
    const plan = { programs: programs.map(bare), machine, preemptions, injects: false, schedulesEach: most, terms };
    search = new Exhaustion(lab, plan);
    for await (const [index, pass] of search.passes()) {
      finished = search.begun;
      for (const caught of pass.caught) await save(programs[index], caught);
      if (pass.schedules === 0) continue;
      const one = (explored[index] ??= { results: pass.results ?? [], outcomes: new Set() });
      for (const outcome of pass.outcomes) one.outcomes.add(outcome);
    }
  }

  const work = preemptions === undefined ? sample(strategyOf(options.strategy)) : exhaust(preemptions);
  await watching(meter, options.onProgress, work).catch((error: unknown) =>
    findings.push(hangFinding(error, findings)),
  );
  const judged = explored.map((one, i) => judge(programs[i], one));
  const mismatches = judged.flatMap(([, wrong]) => wrong);
  const checked = explored.some(({ results }, i) => checksDevice(programs[i], results) || programs[i].seen.length > 0);
  const ok = findings.length === 0 && mismatches.length === 0 && judged.every(([{ missed }]) => missed.length === 0);
  const report = {
    ...meter.report(seed, findings),
    ...search?.report(),
    ok,
    mismatches,
    programs: judged.map(([one]) => one),
  };
  return unlessUntested(report, programsLeft(finished, programs.length), !checked && noneServed(meter));
}
