import { execFile } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { ROOT, scratch } from '../helpers.js';
import { MAP_LINE, withoutRetry } from './c-kit.js';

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

let packing;
const SOURCES = {
  'npm pack': async () => join(copy, JSON.parse(await (packing ??= run(copy, 'npm', 'pack', '--json')))[0].filename),
  'a git URL': async () => `git+${pathToFileURL(copy)}`,
};

const install = (home, name) =>
  run(home, 'npm', 'install', '--prefix', '.', '--prefer-offline', '--no-audit', '--no-fund', name);

async function installedFrom(from) {
  const home = join(scratch(), 'my project');
  mkdirSync(home);
  await install(home, await SOURCES[from]());
  return home;
}

test.each(Object.keys(SOURCES))(
  'installed from %s, it works in an empty folder',
  { timeout: 900_000 },
  async (from) => {
    const home = await installedFrom(from);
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

test('installed from npm pack, it finds a bug in C with each compiler', { timeout: 900_000 }, async () => {
  const home = await installedFrom('npm pack');
  const cli = join(home, 'node_modules/.bin/mirrorlab');
  // Each has its own cache. With nothing on the PATH, the system's compiler is not found.
  const [system, bare] = [env.PATH, scratch()].map((PATH) => {
    const options = { cwd: home, env: { ...env, PATH, TMPDIR: scratch(), MIRRORLAB_CLANG: undefined } };
    return (...args) =>
      promisify(execFile)(process.execPath, [cli, ...args], options).then(
        (output) => ({ code: 0, ...output }),
        (error) => error,
      );
  });

  async function findBug(mirrorlab, file) {
    expect((await mirrorlab('init', file)).code).toBe(0);
    writeFileSync(join(home, file), withoutRetry(readFileSync(join(home, file), 'utf8')));
    const hunted = await mirrorlab('hunt', '--driver', `./${file}`, '--seed', '1', '--schedules', '2000', '--json');
    expect(hunted.code, hunted.stderr).toBe(1);
    const [{ kind, site, replay }] = JSON.parse(hunted.stdout).findings;
    expect([kind, site]).toEqual(['stale-mapping', `${file}:${MAP_LINE}`]);
    expect(await mirrorlab('replay', replay)).toMatchObject({
      code: 1,
      stdout: expect.stringMatching(/^Replayed exactly/),
    });
    expect((await mirrorlab('report', replay, '--out', `${file}.html`)).code).toBe(0);
    expect(readFileSync(join(home, `${file}.html`), 'utf8')).toContain('mirrorlab_map(ctx, range.start');
  }

  await findBug(system, 'system.c');
  const { code, stderr } = await bare('hunt', '--driver', './system.c');
  expect([code, stderr]).toEqual([
    2,
    expect.stringMatching(/^.*apt install clang-19 lld-19.*npm install @yowasp\/clang.*\n$/),
  ]);
  await install(home, '@yowasp/clang');
  await findBug(bare, 'npm.c');
});
