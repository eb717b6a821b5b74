// Lets `npm start` and `npm test` work on a fresh clone: installs if need be, then builds what has changed.
import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('..', import.meta.url));

function run(command, args, options = {}) {
  // Output goes to stderr, so that stdout is the command's own.
  const { status } = spawnSync(command, args, { cwd: root, stdio: ['ignore', 2, 2], ...options });
  if (status !== 0) process.exit(status ?? 1);
}

if (!existsSync(`${root}node_modules/typescript`)) {
  run('npm', ['ci', '--include=dev', '--ignore-scripts', '--no-audit', '--no-fund'], {
    shell: process.platform === 'win32',
  });
}
run(process.execPath, ['node_modules/typescript/bin/tsc']);
await import('./bundle.js');
