import { type Command, Option } from 'commander';
import { exportC } from '../export/c.js';
import { exportPerfetto } from '../export/perfetto.js';
import { InputError } from '../io/errors.js';
import { writeOutput } from '../io/files.js';
import { readText } from '../io/read-text.js';
import { writeAll } from '../io/streams.js';
import { plural, printToStderr } from '../io/text.js';
import { type COptions, givenCFlag } from '../options/c-options.js';
import { parsePrograms, type SourceProgram } from '../program/parse.js';
import { readReplay } from '../replay/file.js';
import { replay } from '../replay/replay.js';
import { linuxOption, withC, withExamples } from './kit.js';

const MAX_GAPS_SHOWN = 20;

interface ExportFlags extends COptions {
  format: 'c' | 'perfetto';
  out?: string;
  driver?: string;
  linux?: string;
}

const isJson = (text: string): boolean => text.trimStart().startsWith('{');

function programsIn(file: string, text: string): SourceProgram[] {
  if (!isJson(text)) return parsePrograms(text, file);
  const { finding, program, across } = readReplay(file);
  return [...(across?.earlier.map((run) => run.program) ?? []), program].map(({ ops }) => {
    const lines = ops.map((_, i) => i + 1);
    return { ops, name: finding.title, file: `${file} (program)`, lines, expected: [], seen: [] };
  });
}

function toC(file: string, source: string): string {
  const { text, gaps } = exportC(programsIn(file, source));
  const more = gaps.length - MAX_GAPS_SHOWN;
  if (gaps.length > 0) {
    printToStderr([
      `${plural(gaps.length, 'operation has', 'operations have')} no counterpart on test_hmm:`,
      ...gaps.slice(0, MAX_GAPS_SHOWN).map((gap) => `  ${gap}`),
      ...(more > 0 ? [`  and ${more} more; the C file names them all`] : []),
    ]);
  }
  return text;
}

async function toPerfetto(file: string, source: string, flags: ExportFlags): Promise<string> {
  if (!isJson(source))
    throw new InputError(`${file}: --format perfetto needs a replay file; "mirrorlab hunt" writes one`);
  const report = await replay(file, flags, printToStderr);
  if (report.divergence)
    printToStderr([`The schedule no longer fits ${report.driver}: ${report.divergence}. This is another run's trace.`]);
  return exportPerfetto(report);
}

async function run(file: string, flags: ExportFlags): Promise<void> {
  const { format, out, driver, linux } = flags;
  const driverFlag = driver === undefined ? givenCFlag(flags) : '--driver';
  if (format === 'c' && driverFlag)
    throw new InputError(`${driverFlag} is only for --format perfetto; a C program runs on the kernel's test_hmm`);
  if (format === 'c' && linux !== undefined)
    throw new InputError('--linux is only for --format perfetto; a C program follows the kernel that it runs on');
  const source = readText(file);
  const text = format === 'c' ? toC(file, source) : await toPerfetto(file, source, flags);
  if (out === undefined) writeAll('stdout', text);
  else writeOutput(out, text, file);
}

export function register(cli: Command): void {
  const command = cli
    .command('export')
    .description("turn a program into C for Linux's test_hmm device, or a replay into a Perfetto trace")
    .argument('<file>', 'a replay file or, for C, .hmm programs')
    .addOption(new Option('--format <format>', 'what to write').choices(['c', 'perfetto']).makeOptionMandatory())
    .option('--out <file>', 'where to write it (default: standard output)')
    .option('--driver <driver>', "for Perfetto: in place of the replay file's own")
    .addOption(linuxOption("the replay file's own"))
    .action(run);
  withExamples(
    withC(command, true),
    'export examples/lock-drop.hmm --format c --out check.c',
    'export found.replay.json --format perfetto --out trace.json',
  );
}
