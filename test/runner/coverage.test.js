import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { hunt, stress } from '../../dist/index.js';
import { unusedLines } from '../../dist/runner/c/unused.js';
import { builtInFiles } from '../../dist/runner/coverage/files.js';
import { designNames, resolveDriver } from '../../dist/runner/options/drivers.js';
import { coverageLines } from '../../dist/runner/output/coverage.js';
import { merge } from '../../dist/runner/soak/merge.js';
import { soak } from '../../dist/runner/soak/soak.js';
import { lcovRows, linesMarked, oneRead } from '../coverage-kit.js';
import { cli, ROOT, scratch } from '../helpers.js';
import { contentsOf, expectRefusal } from '../soak-helpers.js';

const BRANCHY = join(ROOT, 'test/fixtures/drivers/branchy.ts');
const marked = (...words) => linesMarked(BRANCHY, ...words);

test("a hunt says which lines and branches of the user's own file ran, and writes them as lcov", async () => {
  const lcov = join(scratch(), 'new/lcov.info');
  const { ok, coverage } = await hunt({ driver: BRANCHY, ...oneRead(4), coverage: lcov });
  expect(ok).toBe(true);
  const lines = { reached: 8, total: 11 };
  const branches = { reached: 6, total: 11 };
  const missed = { missedLines: marked('never'), missedBranches: marked('partly') };
  expect(coverage).toEqual({
    lines,
    branches,
    files: [{ file: expect.stringMatching(/branchy\.ts$/), lines, branches, ...missed }],
  });
  const counts = lcovRows(lcov, 'DA');
  expect(counts.map(([line]) => line)).toEqual(marked('never', 'partly', 'runs'));
  expect(counts.filter(([, runs]) => runs === 0).map(([line]) => line)).toEqual(marked('never'));
  expect(['LF', 'LH', 'BRF', 'BRH'].flatMap((kind) => lcovRows(lcov, kind)[0])).toEqual([11, 8, 11, 6]);
  expect(lcovRows(lcov, 'BRDA').filter(([, , , runs]) => runs > 0)).toHaveLength(6);
});

test('a clean stress run closes with the share reached and the lines never run', async () => {
  const lcov = join(scratch(), 'lcov.info');
  const { code, stdout } = await cli(['stress', '--duration', '0.1s', '--features', 'none', '--coverage', lcov]);
  expect(code).toBe(0);
  const [reached, total] = ['LH', 'LF'].map((kind) => lcovRows(lcov, kind).reduce((sum, [count]) => sum + count, 0));
  expect(reached).toBeGreaterThan(0);
  expect(stdout).toContain(`% (${reached} of ${total}) of the driver's lines`);
  expect(stdout).toMatch(/Never run:\n( {2}.*\n)* {2}src\/driver\/dmirror\.ts: \d[^]*No findings\.\n$/);
});

test('the summary joins runs of lines, never rounds up to 100%, and counts what it leaves out', () => {
  const missedLines = [1, 2, 3, ...Array.from({ length: 12 }, (_, i) => 5 + 2 * i)];
  const [lines, branches] = [99_985, 100_000].map((reached) => ({ reached, total: 100_000 }));
  expect(coverageLines({ lines, branches, files: [{ file: 'a.c', missedLines, missedBranches: [2] }] })).toEqual([
    "Reached 99.9% (99,985 of 100,000) of the driver's lines and 100% (100,000 of 100,000) of its branches. Never run:",
    '  a.c: 1-3, 5, 7, 9, 11, 13, 15, 17, 19, 21',
    '  and 3 more lines; --coverage FILE writes them all.',
  ]);
});

test('the summary names an error path that shares a line with its test', () => {
  const [lines, branches] = [4, 3].map((reached) => ({ reached, total: 4 }));
  expect(coverageLines({ lines, branches, files: [{ file: 'a.ts', missedLines: [], missedBranches: [7] }] })).toEqual([
    "Reached 100% (4 of 4) of the driver's lines and 75.0% (3 of 4) of its branches.",
    'With a branch never taken:',
    '  a.ts: 7',
  ]);
});

test("a built-in driver's own code is what its export leads to", () => {
  const own = (name) =>
    builtInFiles(resolveDriver(name)).flatMap(({ builtIn, lines }) => lines.map(([line]) => `${builtIn}:${line}`));
  for (const name of designNames()) {
    expect(own(name).join()).toContain(`src/driver/${name}.ts`);
    expect(own(name).join()).not.toContain('/bugs/');
  }
  expect(own('dmirror').join()).toContain('lib/fault-loop.ts');
  expect(own('dmirror').join()).not.toMatch(/two-pass|kfd/);
  // It replaces a part of dmirror, whose lines are then not its own.
  const bug = own('bug:set-seq-after-unlock');
  expect(bug.join()).toContain('bugs/set-seq-after-unlock.ts');
  expect(own('dmirror').filter((line) => !bug.includes(line))).not.toEqual([]);
  expect(own('dmirror').filter((line) => bug.includes(line))).not.toEqual([]);
});

test('a C function that the compiler dropped still has lines, unless the preprocessor may have left it out', () => {
  const source = [
    'static int used(void) {\n return 1;\n}',
    'static int dropped(void)\n{\n /* x; */\n return "}"[0];\n}',
    '#ifdef X\nstatic int hidden(void) {\n return 1;\n}\n#endif',
    'struct s {\n int a;\n};',
  ].join('\n');
  expect(unusedLines(source, new Set([2]))).toEqual([7]);
});

test.each([
  ['folder', /this is a folder; --coverage needs the name of a file/],
  ['driver.ts/lcov.info', /is a file|not a folder|not a directory/i],
  ['driver.ts', /not an lcov file, so --coverage will not replace it/],
])('--coverage %s is refused before anything runs', async (name, message) => {
  const home = scratch();
  mkdirSync(join(home, 'folder'));
  writeFileSync(join(home, 'driver.ts'), readFileSync(BRANCHY));
  const before = contentsOf(home);
  const options = { coverage: join(home, name), duration: '1h', dir: join(home, 'soak') };
  const merging = (given) => merge([join(ROOT, 'test/fixtures/soak-v1')], given.dir, given);
  for (const command of [hunt, stress, soak, merging]) await expectRefusal(command(options), message);
  expect(contentsOf(home)).toEqual(before);
});
