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
      const drivers = [
        ...(await listDrivers()),
        ...listAdapters().map(({ name, summary }) => ({ name: `c:${name}`, summary })),
      ];
      print(json ? [JSON.stringify(drivers)] : table(drivers.map(({ name, summary }) => [name, summary])));
    });
  withExamples(withJson(command), 'drivers', 'drivers --json');
}
