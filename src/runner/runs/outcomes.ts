// Explores programs with threads, and collects the different results they can give.
import { Cut } from '../../shared/base/budget.js';
import type { Finding } from '../../shared/base/finding.js';
import type { StrategyName } from '../../shared/base/strategy-names.js';
import type { Catch } from '../../workers/search/catch.js';
import { isStructure } from '../../workers/program/vocabulary.js';
import { checkInteger, LIMITS } from '../io/limits.js';
import { Crew } from '../lab/crew.js';
import { hangFinding, type Lab } from '../lab/lab.js';
import { Meter, type Report, type Stats, watching } from '../lab/meter.js';
import { noneServed, programsLeft, unlessUntested } from '../lab/untested.js';
import { boundOf } from '../options/exhaustive.js';
import type { JobsOptions } from '../options/jobs.js';
import { type CommonOptions, CONTROLLED_LATENCIES, seedOf, strategyOf } from '../options/options.js';
import { machineFor } from '../program/machine.js';
import { bare, type SourceProgram } from '../program/parse.js';
import { saveCatch } from '../replay/save.js';
import { Exhaustion, type Reach } from './exhaustion.js';
import { checksDevice, compare, findingIn, type Mismatch } from './run.js';
import { samples } from './sampling.js';

export interface OutcomesOptions extends CommonOptions, JobsOptions {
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
  place: Lab | Crew,
  programs: SourceProgram[],
  options: OutcomesOptions = {},
): Promise<OutcomesReport> {
  const crew = Crew.of(place);
  const preemptions = boundOf(options);
  const machine = {
    ...machineFor(programs, crew.first.withKernel(options), CONTROLLED_LATENCIES),
    ...(preemptions !== undefined && { instantSteps: true }),
  };
  const seed = seedOf(options.seed);
  const given = options.schedules;
  const most = given === undefined ? undefined : checkInteger('--schedules', given, 1, LIMITS.schedules);
  const meter = new Meter(crew);
  const findings: Finding[] = [];
  /** By program. */
  const explored: Explored[] = [];
  let search: Exhaustion | undefined;
  let finished = 0;

  async function save(lab: Lab, program: SourceProgram, caught: Catch): Promise<void> {
    const saved = await saveCatch(lab, caught, machine, { seed, out: options.out, beside: findings });
    findings.push({ ...findingIn(program, caught.across ? saved : caught.finding), replay: saved.replay });
  }

  function note(index: number, results: string[], outcomes: Iterable<string>): void {
    const one = (explored[index] ??= { results, outcomes: new Set() });
    for (const outcome of outcomes) one.outcomes.add(outcome);
  }

  async function sample(strategy: StrategyName): Promise<void> {
    const schedules = most ?? DEFAULT_SCHEDULES;
    const plan = { programs: programs.map(bare), machine, strategy, seed, schedules, signal: options.signal };
    for await (const { index, isLast, results, outcomes, caught, lab } of samples(crew, plan)) {
      if (isLast) finished++;
      for (const one of caught) await save(lab, programs[index], one);
      note(index, results, outcomes.keys());
    }
  }

  async function exhaust(preemptions: number): Promise<void> {
    const plan = { programs: programs.map(bare), machine, preemptions, schedulesEach: most };
    search = new Exhaustion(crew, { ...plan, injects: false, wantsOutcomes: true });
    for await (const { index, pass, caught, lab } of search.passes()) {
      finished = search.begun;
      for (const one of caught) await save(lab, programs[index], one);
      if (pass.results) note(index, pass.results, pass.outcomes);
    }
  }

  const work = preemptions === undefined ? sample(strategyOf(options.strategy)) : exhaust(preemptions);
  let stoppedBy = Cut.time;
  await watching(meter, options.onProgress, work).catch((error: unknown) => {
    findings.push(hangFinding(error, findings));
    stoppedBy = Cut.finding;
  });
  // After Ctrl-C, a program may have run although an earlier one has not.
  const firstGap = explored.findIndex((one: Explored | undefined) => !one);
  const judged = explored.slice(0, firstGap < 0 ? undefined : firstGap).map((one, i) => judge(programs[i], one));
  const mismatches = judged.flatMap(([, wrong]) => wrong);
  const checked = explored.some(({ results }, i) => checksDevice(programs[i], results) || programs[i].seen.length > 0);
  const ok = findings.length === 0 && mismatches.length === 0 && judged.every(([{ missed }]) => missed.length === 0);
  const report = {
    ...meter.report(seed, findings),
    ...search?.report(stoppedBy),
    ok,
    mismatches,
    programs: judged.map(([one]) => one),
  };
  return unlessUntested(report, programsLeft(finished, programs.length), !checked && noneServed(meter));
}
