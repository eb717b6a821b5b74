import type { Command } from 'commander';
import { showProgress } from '../io/progress.js';
import { number, plural } from '../io/text.js';
import type { Stats } from '../lab/meter.js';
import { splitFeatures } from '../options/features.js';
import { formatFinding } from '../output/finding.js';
import { eventCounts, lockLines, pathLines, rate, verdictLine } from '../output/summary.js';
import { stress, type StressOptions, type StressReport } from '../runs/stress.js';
import { type CommonFlags, conclude, coverageOption, integer, toOptions, withExamples, withMachine } from './kit.js';

function summarise(report: StressReport, allLocks: boolean): string[] {
  const { driver, seed, stats, rounds, findings, locks } = report;
  return [
    ...findings.flatMap((finding) => [
      ...formatFinding(finding),
      ...(finding.replay ? [] : ['  A short hunt could not find it again, so there is no replay file.', '']),
    ]),
    `${driver}, seed ${seed}: ${stats.seconds.toFixed(1)} s on ${stats.threads} threads, ${plural(rounds, 'round')}`,
    `${plural(stats.ops, 'operation')} (${rate(stats.ops, stats.seconds)})`,
    eventCounts(stats),
    '',
    ...lockLines(locks, allLocks),
    '',
    ...pathLines(report),
    verdictLine(report),
  ];
}

function onProgress(stats: Stats): void {
  showProgress(`${stats.seconds.toFixed(1)} s  ${number(stats.ops)} operations, ${eventCounts(stats)}`);
}

export function register(cli: Command): void {
  const command = cli
    .command('stress')
    .description('free-running random load on real threads, with every checker on')
    .option('--duration <time>', 'how long to run (default: 10s)')
    .option('--cpus <n>', 'CPU actors (default: 2)', integer)
    .option(
      '--features <list>',
      'the same features in every round, or "all" (default: each round draws its own)',
      splitFeatures,
    )
    .option('--lock-stats', 'list every lock class, with hold times')
    .option('--out <dir>', 'the folder for a replay file (default: mirrorlab-out)')
    .addOption(coverageOption())
    .action(async (flags: CommonFlags & StressOptions) => {
      const report = await stress({ ...toOptions(flags), onProgress, spent: performance.now() });
      conclude(report, flags.json, () => summarise(report, flags.lockStats ?? false));
    });
  withExamples(
    withMachine(command),
    'stress --driver two-pass --cpus 2 --gpus 2 --duration 5s',
    'stress --driver ./my-driver.ts --features all --memory 256',
    'stress --driver bug:recursive-mmap-read --no-lockdep',
  );
}
