import type { Command } from 'commander';
import { listAdapters } from '../c/adapters.js';
import { print, table } from '../io/text.js';
import { listDrivers } from '../options/drivers.js';
import { withExamples, withJson } from './kit.js';

export function register(cli: Command): void {
  const command = cli
    .command('drivers')
    .description('list the built-in driver designs, and the adapters for upstream C')
    .action(async ({ json }: { json?: boolean }) => {
      const designs = await listDrivers();
      // Scripts run each name in the JSON, and an adapter cannot run without --source.
      if (json) return print([JSON.stringify(designs)]);
      const adapters = listAdapters().map(({ name, summary }) => [`c:${name}`, summary]);
      print(table([...designs.map(({ name, summary }) => [name, summary]), ...adapters]));
    });
  withExamples(withJson(command), 'drivers', 'drivers --json');
}
