import type { Command } from 'commander';
import { coverageOption, withExamples, withJson } from './kit.js';
import { concludeSoak } from './soak-kit.js';

export function register(cli: Command): void {
  const command = cli
    .command('merge')
    .description('join soak folders; merging one twice changes nothing')
    .argument('<dir...>', 'the folders to read')
    .requiredOption('--dir <out>', 'the folder to add them to')
    .addOption(coverageOption())
    .action(async (sources: string[], flags: { dir: string; json?: boolean; coverage?: string }) => {
      const { merge } = await import('../soak/merge.js');
      concludeSoak(await merge(sources, flags.dir, flags), flags.json);
    });
  withExamples(withJson(command), 'merge shard-* --dir all');
}
