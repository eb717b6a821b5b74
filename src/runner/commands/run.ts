import type { Command } from 'commander';
import { formatOps } from '../../workers/program/format.js';
import { plural, printToStderr } from '../io/text.js';
import { withLab } from '../lab/lab.js';
import { formatFinding } from '../output/finding.js';
import { mismatchLines } from '../output/summary.js';
import { type SourceProgram, streamPrograms } from '../program/parse.js';
import { runIn, type RunReport } from '../runs/run.js';
import { type CommonFlags, conclude, toOptions, withExamples, withMachine } from './kit.js';

function summarise(report: RunReport, programs: SourceProgram[]): string[] {
  const { mismatches, findings, stats, unsupported } = report;
  const stated = programs.reduce((sum, { expected }) => sum + expected.filter(Boolean).length, 0);
  return [
    ...mismatches.flatMap(mismatchLines),
    ...findings.flatMap(formatFinding),
    `${plural(report.programs.length, 'program')}, ${plural(stats.ops, 'operation')}, ${plural(stated, 'stated result')}: ` +
      `${plural(mismatches.length, 'mismatch', 'mismatches')}, ${plural(findings.length, 'finding')}.`,
    ...(unsupported > 0
      ? [
          `${report.driver} does not offer ${plural(unsupported, 'of the operations', 'of the operations')}; they were passed over.`,
        ]
      : []),
    ...(programs.some(({ seen }) => seen.length > 0)
      ? ['One run cannot check "seen" lines; "mirrorlab outcomes" does.']
      : []),
  ];
}

async function run(files: string[], flags: CommonFlags & { echo?: boolean }): Promise<void> {
  const options = toOptions(flags);
  const programs: SourceProgram[] = [];
  function* read(): Generator<SourceProgram> {
    for (const program of streamPrograms(files)) {
      programs.push(program);
      yield program;
    }
  }
  const report = await withLab({ ...options, isLone: true }, (lab) => runIn(lab, read(), options));
  conclude(flags.echo ? report : ({ ...report, programs: undefined } as { ok: boolean }), flags.json, () => {
    if (!flags.echo) return summarise(report, programs);
    // What is echoed can be saved and run, so all else goes to stderr.
    if (!report.ok) printToStderr(summarise(report, programs));
    return report.programs.flatMap(({ name, results }, i) => [
      `program ${name}`,
      ...formatOps(programs[i], results),
      '',
    ]);
  });
}

export function register(cli: Command): void {
  const command = cli
    .command('run')
    .description('run programs and check their stated results')
    .argument('<file...>', '.hmm programs')
    .option('--echo', 'print the programs back with their actual results')
    .action(run);
  withExamples(withMachine(command), 'run examples/lock-drop.hmm', 'run --echo --driver two-pass mine.hmm');
}
