// The build of C drivers, with real compilers and the installed headers.
import { execFileSync } from 'node:child_process';
import { chmodSync, cpSync, existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { hunt } from '../../dist/index.js';
import { buildC } from '../../dist/runner/c/build.js';
import { findCompiler } from '../../dist/runner/c/compiler.js';
import { planC } from '../../dist/runner/c/plan.js';
import { writeTree } from '../c/tree.js';
import { lcovRows, linesMarked, oneRead } from '../coverage-kit.js';
import { STARTER, withStatement } from './c-kit.js';

afterEach(() => vi.unstubAllEnvs());

const build = async (root, { source = [], cflags = [], driver = 'x.c' } = {}) =>
  buildC(planC({ driver: join(root, driver), source: source.map((path) => join(root, path)), cflags }));

const KEPT = '__attribute__((export_name("kept")))';
const TABLE = 'char mirrorlab_driver[4096];';
const ODD = 'a "b" $c #d \\e; é';

function siteOf({ offsets, files, fileOf, lines }, offset) {
  const row = offsets.findLastIndex((start) => start <= offset);
  return `${files[fileOf[row]]}:${lines[row]}`;
}

async function checkImage(root) {
  writeTree(
    {
      [`${ODD}/up.h`]: '#define NAME "made.h"\n#include NAME\n',
      [`${ODD}/made.h`]: 'extern int no_variable, weak_variable __weak;\nint no_function(void), dead_function(void);\n',
      [`${ODD}/in/x.c`]: `#include "../up.h"
        static int pointed_at(void) { return no_function() + no_variable; }
        int (*pointer)(void) = pointed_at;
        int dead(void) { return dead_function(); }
        ${KEPT} int kept(int x) {
          if (x == 1) asm volatile("cli");
          return &weak_variable ? 0 : pointer();
        }
        ${TABLE}`,
    },
    root,
  );
  const image = await build(root, { driver: `${ODD}/in/x.c` });
  expect(WebAssembly.validate(image.wasm)).toBe(true);
  expect(image.files).toEqual(['in/x.c', 'up.h', 'made.h'].map((name) => join(root, ODD, name)));
  expect(image.unmodelled).toEqual(['no_function', 'no_variable']);
  expect(image.pointerNames).toContain('pointed_at');
  expect(image.asmTraps.map((offset) => siteOf(image, offset))).toContain(`${image.files[0]}:6`);
}

test("an image has the user's files, lines and names", () => checkImage(writeTree({})));

async function checkCoverage(root, cflags) {
  const source = join(root, 'branchy.c');
  cpSync(new URL('c/branchy.c', import.meta.url), source);
  writeTree({ 'calls.c': withStatement(STARTER, 'extern int weigh(bool); BUG_ON(weigh(access->write));') }, root);
  const lcov = join(root, 'lcov.info');
  const { ok, coverage } = await hunt({
    driver: join(root, 'calls.c'),
    source: [source],
    cflags,
    ...oneRead(4),
    coverage: lcov,
  });
  expect(ok).toBe(true);
  expect(coverage.files).toMatchObject([
    { file: join(root, 'calls.c') },
    { file: source, missedLines: linesMarked(source, 'never'), missedBranches: linesMarked(source, 'partly') },
  ]);
  const counted = lcovRows(lcov, 'DA').slice(coverage.files[0].lines.total);
  expect(counted.map(([line]) => line)).toEqual(linesMarked(source, 'never', 'partly', 'runs'));
}

test.each(['-O1', '-O0', '-O2'])('a hunt says which lines and branches of the C ran, with %s', (level) =>
  checkCoverage(writeTree({}), level),
);

test("both hold with npm's compiler, which is found in the user's project", { timeout: 600_000 }, async () => {
  const root = writeTree({ 'package.json': '{}' });
  execFileSync('npm', ['install', '--ignore-scripts', '--no-audit', '--no-fund', '@yowasp/clang'], { cwd: root });
  vi.stubEnv('MIRRORLAB_CLANG', 'npm');
  await checkImage(root);
  await checkCoverage(root);
});

describe('bad C is refused', () => {
  test.each([
    ['int f(void) {\n return g(); }', /^\S*x\.c:2:9: error: call to undeclared function 'g'/],
    ['int *p = 1;', /x\.c:1:\d+: error: incompatible integer to pointer/],
    ['long l; int *p = &l;', /x\.c:1:\d+: error: incompatible pointer types/],
    [`int other(int); ${KEPT} int f(void) { return other(1); }`, /other\(\) has different types.*x\.c.*y\.c/s],
    ['long other(long a, long b) { return 0; }', /duplicate symbol: other.*x\.c.*y\.c/s],
    [`char big[20 << 20]; ${KEPT} char *f(void) { return big; }`, /limit of 16 MiB/],
    [`char big[900 << 20]; ${KEPT} char *f(void) { return big; }`, /limit of 16 MiB/],
  ])('%s', async (text, message) => {
    const root = writeTree({ 'x.c': text, 'y.c': 'long other(long a, long b) { return a; }' });
    await expect(build(root, { source: ['y.c'] })).rejects.toMatchObject({
      name: 'InputError',
      message: expect.stringMatching(message),
    });
  });
});

test('the cache runs no tool until something changes, and the hash follows texts and flags but not places', async () => {
  const root = writeTree({
    'p/x.c': `#include <value.h>\n${KEPT} int kept(void) { return VALUE; } ${TABLE}`,
    'p/first/other.h': '',
    'p/second/value.h': '#define VALUE 1',
  });
  const [log, cache, real] = [join(root, 'log'), writeTree({}), findCompiler('/x.c')];
  for (const [name, [tool]] of [
    ['clang', real.clang],
    ['wasm-ld', real.linker],
  ]) {
    writeFileSync(join(root, name), `#!/bin/sh\necho >> '${log}'\nexec '${tool}' "$@"\n`);
    chmodSync(join(root, name), 0o755);
  }
  vi.stubEnv('MIRRORLAB_CLANG', join(root, 'clang'));
  vi.stubEnv('TMPDIR', cache);
  const again = async (cflags = [], folder = 'p') => {
    rmSync(log, { force: true });
    const { hash, wasm } = await build(join(root, folder), {
      source: ['first', 'second'],
      cflags: [`-I${join(root, folder)}`, ...cflags],
    });
    return { hash, wasm: Buffer.from(wasm).toString('base64'), runs: existsSync(log) ? readFileSync(log).length : 0 };
  };

  const [first, raced] = await Promise.all([again(), again()]);
  expect(raced.wasm).toBe(first.wasm);
  expect(await again()).toEqual({ ...first, runs: 0 });

  cpSync(join(root, 'p'), join(root, 'moved'), { recursive: true });
  expect((await again([], 'moved')).hash).toBe(first.hash);
  const seen = [first];
  for (const [files, cflags] of [
    [{ 'p/second/value.h': '#define VALUE 2' }],
    [{ 'p/first/value.h': '#define VALUE 3' }],
    [{}, ['-DVALUE_2', '-O0']],
  ]) {
    writeTree(files, root);
    seen.push(await again(cflags));
    // The driver's file to its IR and from there, and the link, but not the runtime.
    expect(seen.at(-1).runs).toBe(3);
  }
  expect(new Set(seen.map(({ hash }) => hash)).size).toBe(seen.length);
  expect(new Set(seen.map(({ wasm }) => wasm)).size).toBe(seen.length);

  const folder = join(cache, readdirSync(cache)[0]);
  for (const name of readdirSync(folder)) {
    const bytes = readFileSync(join(folder, name));
    bytes[bytes.length >> 1] ^= 1;
    writeFileSync(join(folder, name), bytes);
  }
  expect((await again()).wasm).toBe(seen[2].wasm);
});

test("the hash follows the text of the kernel's headers, which can change within one release", async () => {
  const root = writeTree({ 'x.c': `#include <value.h>\n${KEPT} int kept(void) { return VALUE; } ${TABLE}` });
  const plan = planC({ driver: join(root, 'x.c'), source: [], cflags: [] });
  plan.headers.includes.push(join(root, 'kernel'));
  const hashes = [];
  for (const value of [1, 2, 1]) {
    writeTree({ 'kernel/value.h': `#define VALUE ${value}` }, root);
    hashes.push((await buildC(plan)).hash);
  }
  hashes.push((await buildC(plan)).hash);
  expect(hashes.map((hash) => hash === hashes[0])).toEqual([true, false, true, true]);
});
