#!/usr/bin/env node
// The command line. Each file in commands/ is one command; only the one asked for is loaded.
import { Command, CommanderError } from 'commander';
import { withExamples } from './commands/kit.js';
import { Exit, InputError } from './io/errors.js';
import { clearProgress } from './io/progress.js';
import { lostOutput, writeAll } from './io/streams.js';
import { printToStderr } from './io/text.js';
import { VERSION } from './io/version.js';

/** In the order of the help. */
const COMMANDS: Record<string, () => Promise<{ register(cli: Command): void }>> = {
  stress: () => import('./commands/stress.js'),
  hunt: () => import('./commands/hunt.js'),
  replay: () => import('./commands/replay.js'),
  run: () => import('./commands/run.js'),
  outcomes: () => import('./commands/outcomes.js'),
  init: () => import('./commands/init.js'),
  drivers: () => import('./commands/drivers.js'),
  bugs: () => import('./commands/bugs.js'),
  bench: () => import('./commands/bench.js'),
  soak: () => import('./commands/soak.js'),
  worker: () => import('./commands/worker.js'),
  merge: () => import('./commands/merge.js'),
  report: () => import('./commands/report.js'),
  export: () => import('./commands/export.js'),
};

async function main(): Promise<void> {
  const cli = new Command('mirrorlab')
    .description("Simulates how Linux lets a GPU mirror a process's memory, and finds the races in drivers that do.")
    .configureOutput({ writeOut: (text) => writeAll('stdout', text) })
    .version(VERSION)
    .showHelpAfterError('(add --help for usage)')
    .exitOverride();
  withExamples(cli, 'stress --driver two-pass', 'hunt --driver bug:missing-read-retry', 'run examples/lock-drop.hmm');
  cli.addHelpText(
    'after',
    '\nExit codes: 0 clean, 1 a finding or an unmet result, 2 bad input or nothing tested, 3 the simulator failed, 130 interrupted.',
  );

  const names = Object.keys(COMMANDS);
  for (const name of names.includes(process.argv[2]) ? [process.argv[2]] : names)
    (await COMMANDS[name]()).register(cli);
  await cli.parseAsync();
}

for (const name of ['stdout', 'stderr'] as const) process[name].on('error', (error) => (lostOutput[name] ??= error));

process.on('exit', (code: Exit) => {
  const { stdout, stderr } = lostOutput;
  // A reader such as head may leave early. That needs no message and hides no finding, but it is no success either.
  const failed = stdout && stdout.code !== 'EPIPE';
  if (failed) printToStderr([`could not write the output: ${stdout.message}`]);
  if (failed || (code === Exit.clean && (stdout ?? stderr))) process.exitCode = Exit.badInput;
});

try {
  await main();
} catch (error) {
  clearProgress();
  if (error instanceof CommanderError) {
    process.exitCode = error.exitCode === 0 ? Exit.clean : Exit.badInput;
  } else if (error instanceof InputError) {
    printToStderr([error.message]);
    process.exitCode = Exit.badInput;
  } else {
    printToStderr(['The simulator failed:', error instanceof Error ? (error.stack ?? error.message) : String(error)]);
    process.exitCode = Exit.simulatorFailed;
  }
}
