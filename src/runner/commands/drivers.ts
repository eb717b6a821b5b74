import type { Command } from 'commander';
import { print, table } from '../io/text.js';
import { listDrivers } from '../options/drivers.js';
import { withExamples, withJson } from './kit.js';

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
