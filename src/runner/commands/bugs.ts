import type { Command } from 'commander';
import { print } from '../io/text.js';
import { listBugs } from '../options/drivers.js';
import { withExamples, withJson } from './kit.js';

export function register(cli: Command): void {
  const command = cli
    .command('bugs')
    .description('list the built-in faulty drivers; use one as --driver bug:NAME')
    .action(async ({ json }: { json?: boolean }) => {
      const bugs = await listBugs();
      const lines = bugs.flatMap(({ name, summary, kinds, fixed, origin }) => [
        `${name}: ${summary}`,
        `    ${kinds.join(' or ')}; fixed in ${fixed}; from ${origin}`,
      ]);
      print(json ? [JSON.stringify(bugs)] : lines);
    });
  withExamples(withJson(command), 'bugs', 'bugs --json');
}
