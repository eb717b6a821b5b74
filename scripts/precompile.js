// Every thread loads the machine, and parsing it is much of a short command. Node 20 caches the bytecode of scripts but
// not of modules, so the machine becomes a script, and the module that takes its place loads that with its bytecode.
import { readFileSync, writeFileSync } from 'node:fs';
import { setFlagsFromString } from 'node:v8';
import { Script } from 'node:vm';
import { BYTECODE, nameInStacks } from '../dist/shared/base/precompiled.js';

const IMPORT = /^import (?:\{(.*)\} from )?("node:\w+");$/gm;
const EXPORT = /^export \{(.*)\};$/m;

/** With that of every function, where V8 would wait for the first call. */
function bytecodeOf(source, filename) {
  setFlagsFromString('--no-lazy');
  const script = new Script(source, { filename });
  // The bytecode is good only under the flags that it is saved with.
  setFlagsFromString('--lazy');
  return script.createCachedData();
}

/** `file` is a module that imports only Node's own, and exports in one statement. */
export function precompile(file) {
  const code = readFileSync(file, 'utf8');
  const pairs = EXPORT.exec(code)[1]
    .split(',')
    .map((item) => item.trim().split(' as '));
  const body = code
    .replace(IMPORT, (_, names, from) => (names ? `const {${names.replaceAll(' as ', ': ')}} = require(${from});` : ''))
    .replaceAll('import.meta.url', 'moduleUrl')
    .replace(EXPORT, () => `return [${pairs.map(([local]) => local).join(', ')}];`);
  const source = `(function (require, moduleUrl) { 'use strict'; ${body}\n})`;
  const stem = file.slice(0, -'.js'.length);
  writeFileSync(`${stem}.script.js`, source);
  writeFileSync(stem + BYTECODE, bytecodeOf(source, nameInStacks(`${stem}.script.js`)));
  const names = pairs.map(([local, exported = local]) => exported);
  const lines = [
    "import { loadMachine } from '../base/precompiled.js';",
    'const all = loadMachine(import.meta.url);',
    `export const ${names.map((name, i) => `${name} = all[${i}]`).join(',\n')};`,
  ];
  writeFileSync(file, lines.join('\n'));
}
