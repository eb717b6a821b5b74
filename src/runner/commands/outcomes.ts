import type { Command } from 'commander';
import { formatOps } from '../../workers/program/format.js';
import { countActors } from '../../workers/program/vocabulary.js';
import { number, plural, printToStderr } from '../io/text.js';
import { withCrew } from '../lab/crew.js';
import { isExhaustive } from '../options/exhaustive.js';
import { formatFinding } from '../output/finding.js';
import { reachLines } from '../output/reach.js';
import { mismatchLines } from '../output/summary.js';
import { readPrograms, type SourceProgram } from '../program/parse.js';
import { DEFAULT_SCHEDULES, outcomesIn, type OutcomesOptions, type OutcomesReport } from '../runs/outcomes.js';
import { preemptionsOption, showSchedules } from './hunt.js';
import { type CommonFlags, conclude, integer, jobsOption, toOptions, withExamples, withMachine } from './kit.js';

function problems({ mismatches, findings, programs }: OutcomesReport): string[] {
  const missed = programs.flatMap((program) => program.missed);
  return [
    ...mismatches.flatMap(mismatchLines),
    ...findings.flatMap(formatFinding),
    ...missed.map(({ file, line, outcome }) => `${file}:${line}: not reached: ${outcome}`),
  ];
}

/** The output is itself a program file, so the summary is a comment. */
function listing(report: OutcomesReport, sources: SourceProgram[]): string[] {
  const { programs, stats, seed } = report;
  const stated = programs.reduce((sum, _, i) => sum + sources[i].seen.length, 0);
  const missed = programs.reduce((sum, program) => sum + program.missed.length, 0);
  const found = programs.reduce((sum, { seen }) => sum + seen.length, 0);
  return [
    ...programs.flatMap(({ name, results, seen }, i) => [
      `program ${name}`,
      ...formatOps(sources[i], results),
      ...seen.map((outcome) => `seen ${outcome}`),
      '',
    ]),
    `# Seed ${seed}: ${plural(found, 'outcome')} in ${plural(stats.schedules, 'schedule')}; reached ${number(stated - missed)} of the ${number(stated)} stated.`,
    ...reachLines(report).map((line) => `# ${line}`),
  ];
}

export function register(cli: Command): void {
  const command = cli
    .command('outcomes')
    .description('explore programs with threads, and print them with every "seen" line reached')
    .argument('<file...>', '.hmm programs')
    .option('--schedules <n>', `for each program (default: ${DEFAULT_SCHEDULES}; all in an exhaustive search)`, integer)
    .option('--strategy <name>', 'random, pct, pos, surw, portfolio or exhaustive (default: portfolio)')
    .addOption(preemptionsOption())
    .addOption(jobsOption())
    .option('--out <dir>', 'the folder for replay files (default: mirrorlab-out)')
    .action(async (files: string[], flags: CommonFlags & OutcomesOptions) => {
      const options = { ...toOptions(flags), onProgress: showSchedules };
      const programs = readPrograms(files);
      const report = await withCrew(
        { ...options, threads: countActors(programs), watched: isExhaustive(options) },
        (crew) => outcomesIn(crew, programs, options),
      );
      conclude(report, flags.json, () => listing(report, programs));
      if (!flags.json) printToStderr(problems(report));
    });
  withExamples(
    withMachine(command),
    'outcomes examples/race.hmm',
    'outcomes --schedules 20000 --driver two-pass mine.hmm',
  );
}
