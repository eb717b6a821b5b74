import { appendFileSync, existsSync, readFileSync, realpathSync, writeFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import ts from 'typescript';
import { describe, expect, test } from 'vitest';
import { formerHash, identify } from '../../dist/runner/campaign/identity.js';
import { formatReplay, readReplay } from '../../dist/runner/replay/file.js';
import { replay } from '../../dist/runner/replay/replay.js';
import { resolveImport } from '../../dist/runner/user-driver/resolve.js';
import { whyNoDriver } from '../../dist/runner/user-driver/vet.js';
import { cli, ROOT } from '../helpers.js';
import { expectRefusal } from '../soak-helpers.js';
import { project, STARTER, starterWith, tryDriver } from './kit.js';

describe('an import', () => {
  test('means the file that TypeScript takes it for', () => {
    const names =
      `d.ts a.js a.ts b.mjs b.mts c.cjs c.cts e.js e.tsx f.js f/index.ts g/index.js g/index.ts h.v2.js h.v2.ts
      i/main.js i/main.ts i/index.ts j.js k.json k.ts index.js index.ts`.split(/\s+/);
    const importer = realpathSync(
      project({
        ...Object.fromEntries(names.map((name) => [name, ''])),
        'i/package.json': '{"main":"main.js"}',
        'package.json': '{"imports":{"#a":"./a.js"}}',
      }),
    );
    const options = { moduleResolution: ts.ModuleResolutionKind.Bundler, allowJs: true, resolveJsonModule: true };
    const specifiers =
      './a ./a.js ./a.ts ./b.mjs ./c.cjs ./e ./e.js ./f ./f/ ./g ./g/index.js ./h.v2 ./i ./j ./k ./k.json . #a';
    for (const specifier of specifiers.split(' ')) {
      const { resolvedFileName } = ts.resolveModuleName(specifier, importer, options, ts.sys).resolvedModule;
      expect(relative(resolveImport(specifier, importer), resolvedFileName), specifier).toBe('');
    }
  });

  test('loads cfg.ts and not a stale cfg.js, however the files were saved', async () => {
    const utf16 = (text) => Buffer.from(`\ufeff${text}`, 'utf16le');
    const driver = project({
      'd.ts': utf16(
        starterWith(
          'throw new Error(a + b + c);',
          "import { a } from './cfg'; import { b } from './cfg.js'; import c from './c.json';",
        ),
      ),
      'cfg.ts': "// saved with CR\rexport const a = 'fre', b = 'sh';",
      'cfg.js': "export const a = 'sta', b = 'le';",
      'c.json': utf16('"!"'),
    });
    expect((await tryDriver(driver)).findings).toMatchObject([{ title: 'the driver threw Error: fresh!' }]);
  });
});

describe("a driver's hash", () => {
  test('changes with each file that is loaded, and with no other', () => {
    const loaded = {
      'd.ts': `export * from './cfg.js'; export * from './data.json'; export * from 'outer';
        import type { T } from './types'; // import './old'`,
      'cfg.ts': '',
      'data.json': '{}',
      'node_modules/outer/index.js': "require('./more'); require('inner');",
      'node_modules/outer/more.js': '',
      'node_modules/inner/index.js': '',
    };
    const others = { 'cfg.js': '', 'types.ts': '', 'old.ts': '', 'node_modules/outer/test.js': '' };
    const driver = project({ ...loaded, ...others });
    const watched = Object.keys({ ...loaded, ...others }).filter((name) => {
      const before = identify(driver).hash;
      appendFileSync(join(dirname(driver), name), '\n');
      return identify(driver).hash !== before;
    });
    expect(watched).toEqual(Object.keys(loaded));
  });

  test('is the one that a folder of version 1 has, where that covered the same files', () => {
    const driver = project({ 'd.ts': "export * from './lib';\r\n", 'lib.ts': 'export const a = 1;' });
    expect([identify(driver).hash, formerHash(driver)]).toEqual(['4f81270c93f1b03c', '4f81270c93f1b03c']);
  });
});

describe('the file that a replay file names', () => {
  const API = "import { defineDriver, dmirror, hunt } from 'mirrorlab';";
  test.each([
    ['a script', `${API} defineDriver({});`],
    ['a configuration', "import { join } from 'node:path'; export default join('a');"],
    ['a program that hunts', `${API} export default hunt();`],
    ['an object', `${API} const config = { dmirror }; export default config;`],
    ['a function', `${API} export default function main() { return dmirror; }`],
    ['a library', "module.exports = { a: require('mirrorlab').dmirror };"],
    ['words in a comment', "// import { defineDriver } from 'mirrorlab';\n// export default defineDriver({});"],
  ])('is no driver if it is %s', (_, text) => expect(whyNoDriver(project({ 'd.ts': text }))).toMatch(/^it /));

  test.each([
    STARTER,
    "export { twoPass as default } from 'mirrorlab';",
    "export { default } from './real';",
    "import real from './real'; const mine = real; export { mine as default };",
    "const api = require('mirrorlab'); module.exports = api.deriveDriver(api.dmirror, {});",
    "module.exports = { default: require('mirrorlab').dmirror };",
  ])('may be a driver in form %#', (text) => {
    expect(whyNoDriver(project({ 'd.ts': text, 'real.ts': STARTER }))).toBeUndefined();
  });

  function replayOf(driver) {
    const path = join(dirname(driver), 'found.replay.json');
    const recorded = readReplay(join(ROOT, 'test/fixtures/replay-v1.replay.json'));
    writeFileSync(path, formatReplay({ ...recorded, driver }, path));
    return path;
  }

  test('is refused before it or its imports have run, and export takes another', async () => {
    const mark = "require('node:fs').writeFileSync(__dirname + '/ran', '');";
    const script = project({
      'd.js': `require('./lib'); require('pkg'); ${mark}`,
      'lib.js': mark,
      'node_modules/pkg/index.js': mark,
    });
    const [path, cwd] = [replayOf(script), dirname(script)];
    await expectRefusal(replay(path), /was not run.*d\.js is no driver: it has no default export/);
    expect(['ran', 'node_modules/pkg/ran'].filter((name) => existsSync(join(cwd, name)))).toEqual([]);
    const { driver } = JSON.parse(readFileSync(join(ROOT, 'test/fixtures/replay-v1.replay.json'), 'utf8'));
    const { stdout } = await cli(['export', path, '--format', 'perfetto', '--driver', driver]);
    expect(JSON.parse(stdout).otherData.driver).toBe(driver);
  });
});
