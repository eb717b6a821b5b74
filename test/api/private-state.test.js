import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { compile } from '../../dist/runner/user-driver/compile.js';
import { ROOT } from '../helpers.js';

const changed = (source) => compile('/d.ts', source).changes.map(({ name }) => name);
const inCallback = (top, body) => `${top}\nexport default { fault(m) { ${body} } };`;

test.each([
  ['let n = 0;', 'n += 1;'],
  ['export let n = 0;', 'n++;'],
  ['if (true) { var n; }', '[m.a, n = 1] = m.pair;'],
  ['let n;', '({ n } = m);'],
  ['let n;', 'for (n of m.all);'],
  ['let n;', '{ let n; } m.all.forEach(() => (n = 1));'],
  ['const n = {};', 'n[m.id] ??= 1;'],
  ['const n = { a: {} };', 'delete n.a.b;'],
  ['const n = {};', 'Object.assign(n, m);'],
  ['const n = new Map();', 'n?.set(1, 2);'],
  ['const n = new Int32Array(new SharedArrayBuffer(4));', 'Atomics.add(n, 0, 1);'],
  ['class n { static count = 0; }', 'n.count++;'],
  ["import { n } from './state';", 'n.busy = true;'],
  ['', 'globalThis.n = 1;'],
  ['let n = 0; function bump() { n++; } bump();', 'bump();'],
  ['const next = (() => { let n = 0; return () => n++; })();', 'next();'],
  ["import { workFunction } from 'mirrorlab'; let n; workFunction('w', () => { n = 1; });", ''],
  ['let n; const parts = { open: wrap(() => n++) };', ''],
])('state: %s %s', (top, body) => {
  expect([...new Set(changed(inCallback(top, body)))]).toEqual(['n']);
});

test.each([
  ['let limit = 4; limit *= 2;', 'return limit;'],
  ['const T = new Map([[1, 2]]);', 'return T.get(1);'],
  ['const T = []; for (let i = 0; i < 4; i++) T.push(i);', 'return [...T].sort().pop();'],
  ['const T = {}; [1, 2].forEach((k) => { T[k] = k; });', 'return T[1];'],
  ['const T = []; function fill(k) { T.push(k); if (k) fill(k - 1); } fill(3);', 'return T[0];'],
  ['let id = 0; const next = () => id++; const A = next(), T = { b: next() };', 'return A + T.b;'],
  ['const T = (() => { const t = []; t[0] = 1; return t; })();', 'return T[0];'],
  ['enum E { a, b } namespace N { export const c = 1; }', 'return E.a + N.c;'],
  ['const n = 1, list = [];', 'let n = 0; const list = []; n++; list.push(n);'],
  ['const m = {};', 'm.count++; m.list.add(m.node);'],
  ['let e;', 'try {} catch (e) { e = 1; } if (m) { var v; } v = 1;'],
  ['function count(all) { let n = 0; all.forEach(() => n++); return n; } count([]);', 'return count(m.all);'],
  ["import * as lib from './lib'; export * from './more'; class A { x = 1; set() { this.x++; } }", 'new A().set(lib);'],
])('not state: %s %s', (top, body) => {
  expect(changed(inCallback(top, body))).toEqual([]);
});

test('no built-in design would be refused', () => {
  const folder = join(ROOT, 'src/driver');
  const files = readdirSync(folder).filter((file) => file.endsWith('.ts'));
  expect(files).toContain('dmirror.ts');
  for (const file of files) expect(changed(readFileSync(join(folder, file), 'utf8')), file).toEqual([]);
});
