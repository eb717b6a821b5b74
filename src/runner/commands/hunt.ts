import { type Command, Option } from 'commander';
import { clearProgress, showProgress } from '../io/progress.js';
import { plural, printToStderr } from '../io/text.js';
import type { Stats } from '../lab/meter.js';
import { splitFeatures } from '../options/features.js';
import { formatFinding } from '../output/finding.js';
import { describeReach, reachLines } from '../output/reach.js';
import { pathLines, rate, skipLines, verdictLine } from '../output/summary.js';
import type { ProgramReach } from '../runs/exhaustion.js';
import { hunt, type HuntOptions, type HuntReport } from '../runs/hunt.js';
import {
  collect,
  type CommonFlags,
  conclude,
  coverageOption,
  integer,
  jobsOption,
  toOptions,
  withExamples,
  withMachine,
} from './kit.js';

function summarise(report: HuntReport): string[] {
  const { driver, seed, stats, findings, firstFinding } = report;
  return [
    ...findings.flatMap(formatFinding),
    `${driver}, seed ${seed}: ${plural(stats.schedules, 'schedule')} in ${stats.seconds.toFixed(1)} s (${rate(stats.schedules, stats.seconds)})`,
    ...(firstFinding
      ? [`First found after ${plural(firstFinding.schedules, 'schedule')} and ${firstFinding.seconds.toFixed(2)} s.`]
      : pathLines(report)),
    ...reachLines(report),
    ...skipLines(report),
    verdictLine(report),
  ];
}

export function showSchedules({ seconds, schedules }: Stats): void {
  showProgress(`${seconds.toFixed(1)} s  ${plural(schedules, 'schedule')} (${rate(schedules, seconds)})`);
}

function onTooLarge(program: ProgramReach): void {
  clearProgress();
  printToStderr([`${program.name}: ${describeReach(program)}.`]);
}

export function preemptionsOption(): Option {
  return new Option(
    '--preemptions <n>',
    'for an exhaustive search: at most so many in a schedule (default: any)',
  ).argParser(integer);
}

export function register(cli: Command): void {
  const command = cli
    .command('hunt')
    .description('search for a finding under controlled schedules, shrink it, and write a replay file')
    .argument('[file]', 'programs to explore (default: generated ones)')
    .option('--duration <time>', 'how long to search (default: 10s; no limit with --schedules or an exhaustive search)')
    .option('--schedules <n>', 'stop after this many schedules', integer)
    .option('--strategy <name>', 'random, pct, pos, surw, portfolio or exhaustive (default: portfolio)')
    .addOption(preemptionsOption())
    .option(
      '--features <list>',
      'the same features in every program, or "all" (default: each draws its own)',
      splitFeatures,
    )
    .option('--keep-going', 'go on after a finding, for others')
    .option('--skip <title>', 'pass over findings with this title; repeat it for several', collect)
    .addOption(jobsOption())
    .option('--out <dir>', 'the folder for replay files (default: mirrorlab-out)')
    .addOption(coverageOption())
    .action(async (file: string | undefined, flags: CommonFlags & HuntOptions) => {
      const report = await hunt({ ...toOptions(flags), file, onProgress: showSchedules, onTooLarge });
      conclude(report, flags.json, () => summarise(report));
    });
  withExamples(
    withMachine(command),
    'hunt --driver bug:missing-read-retry',
    'hunt --driver ./my-driver.ts --duration 1m --keep-going',
    'hunt --driver ./my-driver.c --cflags -DDEBUG',
    'hunt examples/race.hmm --strategy pct',
    'hunt --driver ./my-driver.ts --strategy exhaustive --preemptions 2',
  );
}
