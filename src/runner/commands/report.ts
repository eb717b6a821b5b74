import { resolve } from 'node:path';
import type { Command } from 'commander';
import { replayPage } from '../html/replay-page.js';
import { InputError } from '../io/errors.js';
import { statOf, writeOutput } from '../io/files.js';
import { parseJson } from '../io/json.js';
import { readText } from '../io/read-text.js';
import { print, printToStderr } from '../io/text.js';
import type { COptions } from '../options/c-options.js';
import { REPLAY_FORMAT } from '../replay/file.js';
import { replay } from '../replay/replay.js';
import { STUDY_FORMAT } from '../studies/result.js';
import { linuxOption, withC, withExamples } from './kit.js';

interface ReportFlags extends COptions {
  out?: string;
  driver?: string;
  linux?: string;
}

function refuseReplayFlags(path: string, flags: ReportFlags): void {
  for (const flag of ['driver', 'linux', 'source', 'cflags', 'headers'] as const)
    if (flags[flag] !== undefined) throw new InputError(`${path}: --${flag} is only for a replay file`);
}

// The pages of soaks and studies are loaded when needed, as their libraries take longer to load than a replay to run.
async function soakPageOf(dir: string, flags: ReportFlags): Promise<string> {
  refuseReplayFlags(dir, flags);
  const [{ readSoakWithSources }, { soakPage }] = await Promise.all([
    import('../campaign/folder.js'),
    import('../html/soak-page.js'),
  ]);
  const { report, files } = readSoakWithSources(dir);
  return soakPage(report, dir, files);
}

async function filePageOf(path: string, flags: ReportFlags): Promise<string> {
  const text = readText(path);
  const stored = parseJson(text) as { format?: unknown; version?: unknown } | null | undefined;
  if (stored?.format === STUDY_FORMAT) {
    refuseReplayFlags(path, flags);
    const study = (await import('../html/study-file.js')).checkStudy(stored, path);
    return (await import('../html/study-page.js')).studyPage(study);
  }
  if (stored ? stored.format !== REPLAY_FORMAT : !text.includes(REPLAY_FORMAT)) {
    const problem =
      !stored && text.trimStart().startsWith('{') ? 'the JSON is cut short or damaged' : 'unknown contents';
    throw new InputError(
      `${path}: ${problem}; give a replay file, a soak's folder, or what "mirrorlab bench STUDY --json" printed`,
    );
  }
  const report = await replay(path, flags, printToStderr);
  if (report.divergence) printToStderr([`The schedule no longer fits ${report.driver}; the page says where.`]);
  return replayPage(report, path);
}

async function run(path: string, flags: ReportFlags): Promise<void> {
  const isFolder = statOf(path)?.isDirectory();
  const html = await (isFolder ? soakPageOf : filePageOf)(path, flags);
  const out = flags.out ?? `${isFolder ? resolve(path) : path.replace(/(\.replay)?\.json$/i, '')}.html`;
  writeOutput(out, html, path);
  print([`Wrote ${out}`]);
}

export function register(cli: Command): void {
  const command = cli
    .command('report')
    .description('write a finding, a soak or a study as one HTML page')
    .argument('<path>', "a replay file, a soak's folder, or a study's JSON")
    .option('--out <file.html>', 'where to write it (default: beside the input)')
    .option('--driver <driver>', "for a replay file: in place of the file's own")
    .addOption(linuxOption("the replay file's own"))
    .action(run);
  withExamples(
    withC(command, true),
    'report mirrorlab-out/my-driver-1a2b3c4d.replay.json',
    'report nightly --out nightly.html',
  );
}
