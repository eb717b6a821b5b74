import type { Command } from 'commander';
import { Exit } from '../io/errors.js';
import { showProgress } from '../io/progress.js';
import { number, plural } from '../io/text.js';
import type { COptions } from '../options/c-options.js';
import type { WorkReport } from '../queue/work.js';
import { collect, conclude, interruptSignal, jobsOption, withC, withExamples, withJson } from './kit.js';
import { onNotice, withoutPasswords } from './soak-kit.js';

interface Flags extends COptions {
  queue: string;
  driver?: string[];
  duration?: string;
  jobs?: number;
  json?: boolean;
}

function describe({ batches, refused, errors }: WorkReport): string {
  const failed = errors > 0 ? ` ${number(errors)} ended without a verdict.` : '';
  return `Ran ${plural(batches, 'batch', 'batches')} and refused ${number(refused)}.${failed}`;
}

async function action({ driver: drivers, json, ...flags }: Flags): Promise<void> {
  const signal = interruptSignal();
  const { work } = await import('../queue/work.js');
  const onProgress = (soFar: WorkReport): void => showProgress(describe(soFar));
  const report = await work({ ...flags, drivers, signal, onNotice, onProgress });
  conclude(report, json, () => [describe(report)]);
  if (report.errors > 0) process.exitCode = Exit.simulatorFailed;
}

export function register(cli: Command): void {
  const command = cli
    .command('worker')
    .description('run the batches that "soak --queue" hands out')
    .requiredOption('--queue <url>', 'the URL of the Redis server')
    .option('--driver <driver>', 'run only this driver; repeat it for several (default: any built-in one)', collect)
    .option('--duration <time>', 'how long to work (default: until stopped)')
    .addOption(jobsOption())
    .action(action);
  withExamples(
    withC(withJson(withoutPasswords(command))),
    'worker --queue redis://localhost:6379',
    'worker --queue redis://localhost:6379 --driver ./my-driver.ts',
  );
}
