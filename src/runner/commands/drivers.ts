import type { Command } from 'commander';
import { withExamples, withJson } from '../command-kit.js';
import { listDrivers } from '../drivers.js';
import { print, table } from '../output/text.js';

export function register(cli: Command): void {
  const command = cli
    .command('drivers')
    .description('list the built-in driver designs')
    .action(async ({ json }: { json?: boolean }) => {
      const drivers = await listDrivers();
      print(json ? [JSON.stringify(drivers)] : table(drivers.map(({ name, summary }) => [name, summary])));
    });
  withExamples(withJson(command), 'drivers', 'drivers --json');
}
