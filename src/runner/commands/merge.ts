import type { Command } from 'commander';
import { withExamples, withJson } from './kit.js';
import { concludeSoak } from './soak-kit.js';

export function register(cli: Command): void {
  const command = cli
    .command('merge')
    .description('join soak folders; merging one twice changes nothing')
    .argument('<dir...>', 'the folders to read')
    .requiredOption('--dir <out>', 'the folder to add them to')
    .action(async (sources: string[], flags: { dir: string; json?: boolean }) => {
      const { merge } = await import('../soak/merge.js');
      concludeSoak(await merge(sources, flags.dir), flags.json);
    });
  withExamples(withJson(command), 'merge shard-* --dir all');
}
