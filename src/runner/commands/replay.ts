import type { Command } from 'commander';
import { plural, printToStderr, wrap } from '../io/text.js';
import { actorLines, headline, ruleLines } from '../output/finding.js';
import { traceTable } from '../output/trace-table.js';
import { replay, type ReplayOptions, type ReplayReport } from '../replay/replay.js';
import { conclude, integer, interruptSignal, linuxOption, withC, withExamples, withJson } from './kit.js';

const WIDTH = 110;

function fitLines({ driver, digest, divergence, findings, recorded, stats }: ReplayReport): string[] {
  if (!divergence) return [`Replayed exactly on ${driver}; digest ${digest}.`];
  const tried = plural(stats.schedules, 'schedule');
  const outcome =
    findings.length > 0
      ? 'The same program gave the finding below.'
      : `The same program gave no finding in ${tried}; the file has "${recorded.title}".`;
  return wrap(`The schedule no longer fits ${driver}: ${divergence}. ${outcome}`, WIDTH);
}

function describe(report: ReplayReport, verbose: boolean): string[] {
  const [finding] = report.findings;
  if (!finding) return fitLines(report);
  return [
    ...fitLines(report),
    '',
    ...report.earlier.flatMap((lines) => ['  # an earlier run', ...lines.map((line) => `  ${line}`), '']),
    ...report.program.map((line) => `  ${line}`),
    '',
    ...traceTable(report.trace, verbose, finding),
    ...actorLines(finding),
    '',
    headline(finding),
    ...ruleLines(finding),
  ];
}

export function register(cli: Command): void {
  const command = cli
    .command('replay')
    .description('run a finding again, step for step')
    .argument('<file>', 'a replay file')
    .option('--driver <driver>', "in place of the file's own: a fix, say")
    .option('--seed <n>', 'for the schedules tried if the recorded one no longer fits (default: 0)', integer)
    .addOption(linuxOption("the file's own"))
    .option('--verbose', 'show every step')
    .action(async (file: string, flags: ReplayOptions & { json?: boolean; verbose?: boolean }) => {
      const report = await replay(file, { ...flags, signal: interruptSignal() }, printToStderr);
      conclude(report, flags.json, () => describe(report, flags.verbose ?? false));
    });
  withExamples(
    withC(withJson(command), true),
    'replay mirrorlab-out/my-driver-1a2b3c4d.replay.json',
    'replay found.replay.json --driver ./fixed.ts',
    'replay found.replay.json --source ../linux-next',
  );
}
