import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript';
import { expect, test } from 'vitest';
import * as api from '../../dist/index.js';
import { listDrivers } from '../../dist/runner/drivers.js';
import { ROOT } from '../helpers.js';

const read = (path) => readFileSync(join(ROOT, path), 'utf8');
const USER_FILES = ['assets/starter-driver.ts', 'test/api/drivers/mistakes.ts', 'test/api/drivers/derived.ts'];
// As a user has it: strict, and without Node's types.
const program = ts.createProgram(
  USER_FILES.map((file) => join(ROOT, file)),
  {
    strict: true,
    noEmit: true,
    module: ts.ModuleKind.NodeNext,
    target: ts.ScriptTarget.ES2022,
    types: [],
    skipDefaultLibCheck: true,
  },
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
  const declared = /interface DriverOps[^]*?^}/m.exec(read('src/shared/driver/define.ts'))[0].match(/(?<=^ {2})\w+/gm);
  expect(callbacks.sort()).toEqual(declared.sort());

  const listed = reference.match(/^\| (Export|Type) [^]*?(\n\n|$(?!\n))/gm).flatMap(firstCells);
  const optionsAndReports = reference.match(/\b(Stress|Hunt|Replay)(Options|Report)\b/g);
  expect([...new Set([...listed, ...optionsAndReports])].sort()).toEqual(exported);
});

test('each built-in design is exported under its name in camelCase', async () => {
  for (const { name } of await listDrivers())
    expect(api[name.replace(/-(.)/g, (_, letter) => letter.toUpperCase())]?.name).toBe(name);
});

test("users' drivers pass the type checker, and wrong ones do not", () => {
  const host = { getCurrentDirectory: () => ROOT, getCanonicalFileName: String, getNewLine: () => '\n' };
  expect(ts.formatDiagnostics(ts.getPreEmitDiagnostics(program), host)).toBe('');
});

test('a driver object in place of its path is refused with the reason', async () => {
  await expect(api.stress({ driver: api.dmirror })).rejects.toMatchObject({
    name: 'InputError',
    message: expect.stringContaining("a file's path"),
  });
});
