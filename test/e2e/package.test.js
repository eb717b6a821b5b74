import { execFile } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { ROOT, scratch } from '../helpers.js';

const TSC = join(ROOT, 'node_modules/typescript/bin/tsc');
// What "npm run" and git hooks set would point these commands back at this repository.
const env = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^(npm_(package|lifecycle|config_local_prefix)|GIT_)/.test(name)),
);

async function run(cwd, command, ...args) {
  const { stdout } = await promisify(execFile)(command, args, { cwd, env }).catch((error) => {
    throw new Error(`${error.message}\n${error.stdout}`);
  });
  return stdout;
}

// Packing rebuilds dist/, which other tests are running, so it is done in a copy.
const copy = mkdtempSync(join(tmpdir(), 'mirrorlab-package-'));
afterAll(() => rmSync(copy, { recursive: true, force: true }));

beforeAll(async () => {
  const files = await run(ROOT, 'git', 'ls-files', '-z', '--cached', '--others', '--exclude-standard');
  for (const file of files.split('\0'))
    if (file && file !== 'node_modules' && existsSync(join(ROOT, file))) cpSync(join(ROOT, file), join(copy, file));
  await run(copy, 'git', 'init', '--quiet');
  await run(copy, 'git', 'add', '.');
  const author = ['-c', 'user.name=test', '-c', 'user.email=test@example.invalid', '-c', 'commit.gpgsign=false'];
  await run(copy, 'git', ...author, 'commit', '--quiet', '--message', 'A copy');
  symlinkSync(join(ROOT, 'node_modules'), join(copy, 'node_modules'), 'junction');
});

const SOURCES = {
  'npm pack': async () => join(copy, JSON.parse(await run(copy, 'npm', 'pack', '--json'))[0].filename),
  'a git URL': async () => `git+${pathToFileURL(copy)}`,
};

test.each(Object.keys(SOURCES))(
  'installed from %s, it works in an empty folder',
  { timeout: 900_000 },
  async (from) => {
    const home = join(scratch(), 'my project');
    mkdirSync(home);
    const source = await SOURCES[from]();
    await run(home, 'npm', 'install', '--prefix', '.', '--prefer-offline', '--no-audit', '--no-fund', source);
    // With --no, npx takes only what is installed.
    const mirrorlab = (...args) => run(home, 'npx', '--no', '--', 'mirrorlab', ...args);

    await mirrorlab('init', 'd.ts');
    const report = JSON.parse(await mirrorlab('stress', '--driver', './d.ts', '--duration', '2s', '--json'));
    expect(report).toMatchObject({ ok: true, driver: './d.ts' });
    expect(report.stats.ops).toBeGreaterThan(0);

    writeFileSync(join(home, 'derived.ts'), readFileSync(join(ROOT, 'test/api/drivers/derived.ts')));
    for (const module of ['nodenext', 'preserve'])
      await run(home, process.execPath, TSC, '--noEmit', '--strict', '--module', module, 'd.ts', 'derived.ts');

    const script = `const { findings } = await (await import('mirrorlab')).hunt({ driver: 'bug:missing-read-retry', seed: 1, schedules: 5000 });
    console.log(findings[0].site);`;
    writeFileSync(join(home, 'use.mjs'), script);
    expect(await run(home, process.execPath, 'use.mjs')).toMatch(/^src\/driver\/[\w/-]+\.ts:\d+$/m);
  },
);
