// Runs every program in this folder, and then every study, one at a time so that none disturbs another.
import { spawnSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { STUDIES } from '../dist/runner/studies/index.js';

const pathOf = (name) => fileURLToPath(new URL(name, import.meta.url));
/**
 * publish.js rewrites the docs, exhaustive.js takes hours, against.js needs another build, and scenarios are modules
 * for the machine's threads.
 */
const isBenchmark = (file) => file.endsWith('.js') && !/^(all|against|publish|exhaustive|.*scenarios)\.js$/.test(file);

const programs = readdirSync(pathOf('.')).filter(isBenchmark).sort();
const runs = [
  ...programs.map((file) => [`bench/${file}`, [pathOf(file)]]),
  ...STUDIES.map(({ name }) => [`mirrorlab bench ${name}`, [pathOf('../dist/runner/cli.js'), 'bench', name]]),
];

const failed = runs.filter(([title, args]) => {
  console.log(`\n== ${title}\n`);
  return spawnSync(process.execPath, args, { stdio: 'inherit' }).status !== 0;
});
if (failed.length > 0) {
  console.error(`\nFailed: ${failed.map(([title]) => title).join(', ')}`);
  process.exitCode = 1;
}
