import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript';
import { expect, test } from 'vitest';
import * as api from '../../dist/index.js';
import { listDrivers } from '../../dist/runner/options/drivers.js';
import { ROOT } from '../helpers.js';

const read = (path) => readFileSync(join(ROOT, path), 'utf8');
const USER_FILES = [
  'assets/starter-driver.ts',
  'assets/starter-jobs.ts',
  'test/api/drivers/mistakes.ts',
  'test/api/drivers/derived.ts',
];
const BUILT_IN_FILES = readdirSync(join(ROOT, 'src/driver'), { recursive: true })
  .filter((file) => file.endsWith('.ts'))
  .map((file) => `src/driver/${file}`);
const OPTIONS = {
  strict: true,
  noEmit: true,
  module: ts.ModuleKind.NodeNext,
  target: ts.ScriptTarget.ES2023,
  types: [],
  skipDefaultLibCheck: true,
};
const host = ts.createCompilerHost(OPTIONS);
// The built-in drivers too are checked against the package's declarations, and so can use nothing that those hide.
host.resolveModuleNames = (names, importer) =>
  names.map((name) => {
    const specifier = name.endsWith('/shared/api.js') ? join(ROOT, 'dist/shared/api.js') : name;
    return ts.resolveModuleName(specifier, importer, OPTIONS, host, undefined, undefined, ts.ModuleKind.ESNext)
      .resolvedModule;
  });
// As a user has it: strict, and without Node's types.
const program = ts.createProgram(
  [...USER_FILES, ...BUILT_IN_FILES].map((file) => join(ROOT, file)),
  OPTIONS,
  host,
);
const checker = program.getTypeChecker();
const index = checker.getSymbolAtLocation(program.getSourceFile(join(ROOT, 'dist/index.d.ts')));
const exported = checker
  .getExportsOfModule(index)
  .map(({ name }) => name)
  .sort();

test('the exports are those that were promised', async () => {
  expect(exported).toEqual(expect.arrayContaining(Object.keys(api)));
  await expect(`${exported.join('\n')}\n`).toMatchFileSnapshot('exports.txt');
});

test('the reference has each export and each callback, and no export that is gone', () => {
  const firstCells = (text) => [...text.matchAll(/^\|([^|]*)/gm)].flatMap(([, cell]) => cell.match(/(?<=`)\w+/g) ?? []);
  const reference = read('docs/api.md');
  const callbacks = firstCells(/^\| Callback \|[^]*?\n\n/m.exec(reference)[0]);
  const declared = read('src/shared/framework/driver.ts')
    .match(/interface \w+Ops[^]*?^}/gm)
    .flatMap((members) => members.match(/(?<=^ {2})\w+/gm));
  expect(callbacks.sort()).toEqual(declared.sort());

  const listed = reference.match(/^\| (Export|Type) [^]*?(\n\n|$(?!\n))/gm).flatMap(firstCells);
  const optionsAndReports = reference.match(/\b(Stress|Hunt|Replay)(Options|Report)\b/g);
  expect([...new Set([...listed, ...optionsAndReports])].sort()).toEqual(exported);
});

/** What an editor offers after a dot. */
const offered = (type) =>
  checker
    .getPropertiesOfType(checker.getApparentType(type))
    .filter(({ valueDeclaration: declared }) => !(declared && ts.getCombinedModifierFlags(declared) & HIDDEN))
    .map(({ name }) => name);
const HIDDEN = ts.ModifierFlags.NonPublicAccessibilityModifier;
const symbols = new Map(
  checker
    .getExportsOfModule(index)
    .map((symbol) => [symbol.name, symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol]),
);
const membersOf = (name) => offered(checker.getDeclaredTypeOfSymbol(symbols.get(name))).sort();

test.each(
  Object.entries({
    Mm: [],
    Vma: ['end', 'flags', 'mm', 'start'],
    Device: ['id'],
    MmuIntervalNotifier: ['end', 'mm', 'start'],
    Mirror: ['device', 'lock', 'mm', 'notifier', 'pageTable', 'queues', 'tlb'],
    Struct: [],
    TlbBatch: [],
  }),
)('%s offers its public members alone', (name, members) => expect(membersOf(name)).toEqual(members));

test('no public type offers a member that the reference does not name', () => {
  const named = new Set(
    read('docs/api.md')
      .match(/`[^`]*`/g)
      .flatMap((code) => code.match(/\w+/g) ?? []),
  );
  // The functions' options and reports are the commands' flags and JSON keys.
  const types = exported.filter(
    (name) => symbols.get(name).flags & ts.SymbolFlags.Type && !/(Options|Report|Kind|Event)$/.test(name),
  );
  const unnamed = types.flatMap((name) =>
    membersOf(name).flatMap((member) => (named.has(member) ? [] : `${name}.${member}`)),
  );
  expect(unnamed).toEqual([]);
});

test('a flag or an errno has a type that admits its siblings', () => {
  const flags = exported.filter((name) => typeof api[name] === 'number' && !/^(H?PAGE|TASK)_/.test(name));
  expect(flags).toContain('GFP_KERNEL');
  expect(flags.filter((name) => checker.typeToString(checker.getTypeOfSymbol(symbols.get(name))) !== 'number')).toEqual(
    [],
  );
});

test('each built-in design is exported under its name in camelCase', async () => {
  for (const { name } of await listDrivers())
    expect(api[name.replace(/-(.)/g, (_, letter) => letter.toUpperCase())]?.name).toBe(name);
});

test("users' drivers and the built-in ones pass the type checker, and wrong ones do not", () => {
  expect(ts.formatDiagnostics(ts.getPreEmitDiagnostics(program), host)).toBe('');
});

test('a driver object in place of its path is refused with the reason', async () => {
  await expect(api.stress({ driver: api.dmirror })).rejects.toMatchObject({
    name: 'InputError',
    message: expect.stringContaining("a file's path"),
  });
});
