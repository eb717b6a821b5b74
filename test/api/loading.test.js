import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { InputError } from '../../dist/runner/io/errors.js';
import { withLab } from '../../dist/runner/lab/lab.js';
import { cli, ROOT, runText, scratch } from '../helpers.js';
import { DEVICE_READ, markedLine, project, STARTER, starterWith, tryDriver } from './kit.js';

describe('init', () => {
  test.each(['d.js', 'd.cjs'])('%s works in a CommonJS package', async (name) => {
    const cwd = dirname(project({ 'package.json': '{"type":"commonjs"}' }));
    expect((await cli(['init', name], { cwd })).code).toBe(0);
    expect(await tryDriver(join(cwd, name))).toMatchObject({ ok: true });
  });

  test.each(['d.ts', 'd.js', 'd.cjs'])('--no-faults writes a %s that runs jobs', async (name) => {
    const cwd = scratch();
    expect((await cli(['init', name, '--no-faults'], { cwd })).code).toBe(0);
    const program =
      'mmap 0 2 rw private\ndev0 submit-write 0 2 5 => ok\ndev0 wait => ok\nread 0 2 => ok 5 6\nmunmap 0 2';
    const report = await withLab({ driver: join(cwd, name) }, (lab) => runText(lab, program));
    expect(report).toMatchObject({ ok: true, unsupported: 0 });
  });

  test('never overwrites, and takes no other kind of name', async () => {
    const file = project({ 'd.ts': 'mine' });
    expect(await cli(['init', file])).toMatchObject({ code: 2, stderr: expect.stringContaining('never overwrites') });
    expect(readFileSync(file, 'utf8')).toBe('mine');
    expect((await cli(['init', `${file}.txt`])).code).toBe(2);
    expect(existsSync(`${file}.txt`)).toBe(false);
  });
});

describe('a driver file', () => {
  test('may import siblings, data and packages, and gets the running API whatever is installed', async () => {
    const sibling = `import { PAGE_SIZE } from 'mirrorlab';
      export enum Kind { a,
        b }
      interface Unused {
        a: number;
      }
      export function explode(size: number): never {
        throw new Error(\`boom \${size === PAGE_SIZE}\`); // here
      }
      export { sizes } from './sizes.mjs';
      import 'node:os';`;
    const driver = project(
      {
        'd.ts': starterWith(
          'explode(sizes[Kind.b] * twice(data.half) * one);',
          `import { explode, Kind, sizes } from './lib/boom.js';
           import data from './data.json'; import twice from 'twice'; import { one } from 'kit';`,
        ),
        'lib/boom.ts': sibling,
        'lib/sizes.mjs': `import { PAGE_SIZE } from 'mirrorlab'; export const sizes = [0, PAGE_SIZE];`,
        'data.json': '{"half":0.5}',
        'package.json': '{"type":"module"}',
        'node_modules/mirrorlab/index.js': 'throw new Error("the wrong copy")',
        'node_modules/twice/index.js': 'let calls = 0; module.exports = (n) => (calls++, 2 * n);',
        'node_modules/kit/package.json': '{"type":"module","main":"i.js","peerDependencies":{"mirrorlab":"*"}}',
        'node_modules/kit/i.js': `export { EPERM as one } from 'mirrorlab';`,
      },
      join(scratch(), 'my drivers (1) #%'),
    );
    const [finding] = (await tryDriver(driver)).findings;
    const site = `${join(dirname(driver), 'lib/boom.ts')}:${markedLine(sibling)}`;
    expect(finding).toMatchObject({ kind: 'crash', title: 'the driver threw Error: boom true', site });
    const caller = starterWith('// here');
    expect(finding.stack).toEqual([`explode (${site})`, `Object.fault (${driver}:${markedLine(caller)})`]);
  });

  test('may be the source of a built-in design', async () => {
    expect(await tryDriver(join(ROOT, 'src/driver/two-pass.ts'))).toMatchObject({ ok: true });
  });

  test('is read once for a lab, and afresh for the next', async () => {
    const driver = project({ 'd.ts': STARTER });
    await withLab({ driver }, async (lab) => {
      await runText(lab, DEVICE_READ);
      writeFileSync(driver, starterWith('throw 7;'));
      const late = 'mmap 0 2 rw private\nthread\ndev0 read 0 1\nthread\ndev0 read 1 1\njoin';
      expect(await runText(lab, late)).toMatchObject({ ok: true });
    });
    expect((await tryDriver(driver)).findings).toMatchObject([{ kind: 'crash' }]);
  });
});

const derived = (parts, top = '') =>
  `import { deriveDriver, dmirror, int, twoPass } from 'mirrorlab';\n${top}\nexport default deriveDriver(dmirror, {\n  name: 'd',\n${parts}\n});`;

describe('a mistake is refused with its line', () => {
  test.each([
    ['syntax', derived('open(] // here'), /Unexpected token/],
    ['top-level await', derived('', 'await 1; // here'), /cannot use await/],
    ['a missing module', derived('', "import './gone.js'; // here"), /cannot find the module "\.\/gone\.js"/],
    [
      'a misspelt import',
      starterWith('if (fault.end < 0) return -EFALT; // here', "import { EFALT } from 'mirrorlab';"),
      /no export EFALT; did you mean EFAULT/,
    ],
    ['a throw while loading', derived('', 'null.x; // here'), /Cannot read properties of null/],
    ['the wrong export', '\n\nexport default { fault() {} }; // here', /must be the result of defineDriver/],
    ['a named export', `// here\nexport { dmirror as mine } from 'mirrorlab';`, /add "export default mine"/],
    ['no fault', derived('fault: undefined').replace('(dmirror, {', '$& // here'), /lacks the fault callback/],
    [
      'a misspelt callback',
      STARTER.replace(/invalidate\(.*/, 'invaldate(mirror, range, seq) { // here'),
      /did you mean invalidate\?/,
    ],
    ["the kernel's spelling", derived('migrate_to_ram() {}, // here'), /did you mean migrateToRam\?/],
    ['a misspelt part', derived('open: () => 0,\ncomit() {}, // here'), /did you mean commit\?/],
    [
      'an override that is never called',
      derived('invalidate() {}, // here').replace('(dmirror', '(twoPass'),
      /never be called/,
    ],
    ['an async callback', derived('open: () => 0,\nasync fault() {}, // here'), /fault is async/],
    ['a field that is a value', derived('fields: { n: 0 }, // here'), /field n must be int/],
    ['a field that is taken', derived('fields: { lock: int }, // here'), /already has a member called lock/],
    ['an object in the driver', derived('seen: new Map(), // here'), /seen is an object outside shared memory/],
    [
      'a module variable',
      starterWith('faults++; // here', 'let faults = 0;'),
      /faults is changed here.*outside shared memory/,
    ],
    [
      "a sibling's collection",
      starterWith('state.lists[0].push(1); // here', "import { state } from './s';"),
      /: state is changed here/,
    ],
  ])('%s', async (_, text, cause) => {
    const driver = project({ 'd.ts': text, 's.ts': 'export const state = { lists: [[]] };' });
    const error = await tryDriver(driver).catch((thrown) => thrown);
    expect(error).toBeInstanceOf(InputError);
    expect(error.message).toMatch(cause);
    expect(error.message.split(': ')[0]).toBe(`${driver}:${markedLine(text)}`);
  });

  test('by the command line in one line, with exit code 2', async () => {
    const cwd = dirname(project({ 'd.ts': '\nconst = 1;' }));
    const stress = (driver) => cli(['stress', '--driver', driver], { cwd });
    expect(await stress('./d.ts')).toMatchObject({ code: 2, stdout: '', stderr: 'd.ts:2: Unexpected token\n' });
    expect(await stress('./e.ts')).toMatchObject({ code: 2, stderr: './e.ts:1: no such file or directory\n' });
  });

  test('but a helper called add, and a part that only a work item calls, are no mistakes', async () => {
    const top = `import { workFunction } from 'mirrorlab';
      const sums = { add: (a, b) => a + b };
      workFunction('w', function () { this.closed(); });`;
    const driver = project({ 'd.ts': derived('open: () => sums.add(0, 0), closed() {},', top) });
    expect(await tryDriver(driver)).toMatchObject({ ok: true });
  });
});

describe('a runaway driver gives a finding with its line', () => {
  test.each([
    ['process.exit', starterWith('process.exit(0); // here'), 'crash', /process\.exit/],
    ['endless recursion', starterWith('dive();', 'function dive() { dive(); } // here'), 'crash', /call stack/],
    ['an endless loop', starterWith('while (fault.start > 0) continue; // here'), 'livelock', /scheduling point/],
  ])('%s', async (_, text, kind, title) => {
    const cwd = dirname(project({ 'd.ts': text, 'p.hmm': DEVICE_READ }));
    const { code, stdout, stderr } = await cli(['run', 'p.hmm', '--driver', './d.ts', '--json'], { cwd });
    expect({ code, stderr }).toEqual({ code: 1, stderr: '' });
    const [finding] = JSON.parse(stdout).findings;
    expect(finding).toMatchObject({ kind, title: expect.stringMatching(title), site: `d.ts:${markedLine(text)}` });
    expect(finding.stack.length).toBeLessThan(4);
  });
});
