import { accessSync, constants, statSync, writeFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import type { Command } from 'commander';
import { COSTS } from '../../shared/base/costs.js';
import type { BenchOptions } from '../bench/bench.js';
import { fileProblem, InputError } from '../io/errors.js';
import { makeFolder } from '../io/files.js';
import { showProgress } from '../io/progress.js';
import { print, printable, printToStderr, table } from '../io/text.js';
import { STUDIES } from '../studies/index.js';
import { DEFAULT_REPEATS, DEFAULT_SECONDS, LATENCIES, MOST_LATENCY, VIRTUAL_SEED } from '../studies/study.js';
import {
  assignment,
  type CommonFlags,
  conclude,
  integer,
  linuxOption,
  toOptions,
  withDriver,
  withExamples,
} from './kit.js';

interface BenchFlags extends CommonFlags, Pick<BenchOptions, 'duration' | 'repeats' | 'virtual'> {
  cost?: Record<string, string>;
  baseline?: string;
  csv?: string | true;
  svg?: string;
}

function list({ json, ...others }: BenchFlags): void {
  if (Object.keys(others).length > 0)
    throw new InputError(`name a study first; use one of: ${STUDIES.map(({ name }) => name).join(', ')}`);
  if (json) print([JSON.stringify(STUDIES.map(({ name, question }) => ({ name, summary: question })))]);
  else
    print([...table(STUDIES.map(({ name, question }) => [name, question])), '', 'Run one with: mirrorlab bench STUDY']);
}

/** So that a study does not end with nowhere to put its figures. Creates nothing. */
function assertFileWritable(flag: string, path: string): void {
  let found;
  try {
    let existing = resolve(path);
    found = statSync(existing, { throwIfNoEntry: false });
    while (!statSync(existing, { throwIfNoEntry: false })) existing = dirname(existing);
    accessSync(existing, constants.W_OK);
  } catch (cause) {
    throw fileProblem(path, cause);
  }
  if (found?.isDirectory() || /[\\/]$/.test(path))
    throw new InputError(`${flag} needs a file, and "${path}" is a folder`);
}

function save(path: string, text: string): void {
  try {
    makeFolder(dirname(path));
    writeFileSync(path, text);
  } catch (cause) {
    throw fileProblem(path, cause);
  }
}

async function readBaseline({ baseline: file, csv, svg }: BenchFlags): Promise<BenchOptions['baseline']> {
  if (file === undefined) return undefined;
  if (file === '') throw new InputError('--baseline needs a file');
  if ([csv, svg].some((out) => typeof out === 'string' && resolve(out) === resolve(file)))
    throw new InputError(`${file}: this is the baseline; give --csv or --svg another name`);
  return { file, result: (await import('../html/study-file.js')).readStudy(file) };
}

async function runStudy(name: string, flags: BenchFlags): Promise<void> {
  const { json, csv, svg } = flags;
  if (json && csv === true) throw new InputError('--json and --csv cannot both print; give --csv a file');
  if (typeof csv === 'string') assertFileWritable('--csv', csv);
  if (svg !== undefined) assertFileWritable('--svg', svg);
  if (typeof csv === 'string' && svg !== undefined && resolve(csv) === resolve(svg))
    throw new InputError('--csv and --svg need a file each');

  // Loaded late, as `mirrorlab --help` loads every command.
  const [{ bench }, { remarkLines, studyCsv, studyLines }] = await Promise.all([
    import('../bench/bench.js'),
    import('../bench/output.js'),
  ]);
  const onProgress = (repeat: number, series: string): void =>
    showProgress(printable(`${repeat === 0 ? 'warming up' : `repeat ${repeat}`}: ${series}`));
  const baseline = await readBaseline(flags);
  const result = await bench(name, { ...toOptions(flags), costs: flags.cost, baseline, onProgress });

  conclude(result, json, () => (csv === true ? [studyCsv(result).trimEnd()] : studyLines(result)));
  if (csv === true) printToStderr(remarkLines(result));
  if (typeof csv === 'string') save(csv, studyCsv(result));
  if (svg !== undefined) save(svg, (await import('../bench/chart.js')).studyChart(result));
}

export function register(cli: Command): void {
  const command = cli
    .command('bench')
    .description('contention studies, in real or virtual time; with no study, list them')
    .argument('[study]', STUDIES.map(({ name }) => name).join(', '))
    .option('--virtual', 'in virtual time: the same figures on every host, for up to 64 CPUs and 16 GPUs')
    .option('--cost <name=time>', 'with --virtual: change one of the costs below; may be repeated', assignment)
    .option('--baseline <file>', 'compare with what --json printed earlier')
    .option(
      '--duration <time>',
      `for the whole study; with --virtual it scales the simulated time (default: ${DEFAULT_SECONDS}s)`,
    )
    .option('--repeats <n>', `how often each row is measured (default: ${DEFAULT_REPEATS})`, integer)
    .option('--csv [file]', 'write the figures as CSV, or with no file print them so')
    .option('--svg <file>', 'draw a chart')
    .addOption(linuxOption())
    .action((name: string | undefined, flags: BenchFlags) =>
      name === undefined ? list(flags) : runStudy(name, flags),
    );
  for (const { flag, of } of Object.values(LATENCIES))
    command.option(`${flag} <us>`, `time for ${of}, 0 to ${MOST_LATENCY} (default: the study's own)`, integer);
  withDriver(command);
  command.options.find(({ long }) => long === '--driver')!.description =
    'measure this driver too: a built-in name, c:NAME, ./file.ts or ./file.c';
  command.options.find(({ long }) => long === '--seed')!.description =
    `the seed (default: a random one, or ${VIRTUAL_SEED} with --virtual)`;
  const costs = Object.entries(COSTS).map(([name, { nanoseconds, of }]) => [name, String(nanoseconds), of]);
  command.addHelpText('after', () => ['', 'Costs in virtual time, in ns:', ...table(costs, '  ')].join('\n'));
  withExamples(
    command,
    'bench two-pass --tlb-latency 200',
    'bench progress --driver ./my-driver.ts --svg progress.svg',
    'bench progress --virtual --cost wake=20us',
    'bench progress --virtual --driver ./my-driver.ts --baseline before.json',
    'bench locks --duration 1m --csv locks.csv',
  );
}
