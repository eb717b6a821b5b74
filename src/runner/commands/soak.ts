import type { Command } from 'commander';
import { progressLine } from '../campaign/output.js';
import { showProgress } from '../io/progress.js';
import { unlessUntested } from '../lab/untested.js';
import type { SoakOptions } from '../soak/soak.js';
import {
  collect,
  type CommonFlags,
  coverageOption,
  integer,
  interruptSignal,
  jobsOption,
  toOptions,
  withExamples,
  withMachine,
} from './kit.js';
import { concludeSoak, onNotice, withoutPasswords } from './soak-kit.js';

type Flags = Omit<CommonFlags, 'driver'> & SoakOptions & { driver?: string[] };

async function action({ driver: drivers, ...flags }: Flags): Promise<void> {
  const { soak } = await import('../soak/soak.js');
  const { report, ran } = await soak({
    ...toOptions(flags),
    drivers,
    onNotice,
    onProgress: (soFar) => showProgress(progressLine(soFar)),
  });
  // What earlier calls tested does not make this one a pass.
  const idle = ran === 0 && !interruptSignal().aborted;
  concludeSoak(unlessUntested(report, idle && 'no worker ran a batch in this call'), flags.json);
}

export function register(cli: Command): void {
  const command = cli
    .command('soak')
    .description('alternate stress and hunts for hours, in a folder that survives being killed')
    .requiredOption('--dir <dir>', "the campaign's folder; the same command carries on from it")
    .option('--duration <time>', 'how long this call runs (default: 8h)')
    .option('--shard <i/n>', 'use only the seeds of shard I, from 1 to N')
    .option('--queue <url>', 'hand the batches to workers, through the Redis at this URL')
    .option('--cpus <n>', 'CPU actors in stress (default: 1 to 3, by batch)', integer)
    .option('--skip <title>', 'pass over findings with this title; repeat it for several', collect)
    .addOption(jobsOption())
    .addOption(coverageOption())
    .action(action);
  for (const option of withMachine(withoutPasswords(command)).options) {
    if (option.long === '--driver') option.argParser(collect).description += '; repeat it for several';
    if (option.long === '--gpus') option.description = 'devices (default: 1 to 3, by batch)';
    if (option.long === '--seed') option.description = "the seed (default: the folder's, or a random one)";
  }
  withExamples(
    command,
    'soak --dir night --driver ./my-driver.ts',
    'soak --dir shard-2 --shard 2/8 --driver dmirror --driver two-pass --duration 1h',
    'soak --dir fleet --queue redis://localhost:6379',
  );
}
