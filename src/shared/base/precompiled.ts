// Loads what scripts/precompile.js has made of a build of the machine.
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { Script } from 'node:vm';

type Body = (require: NodeJS.Require, moduleUrl: string) => unknown[];

/** Returns its exports. V8 passes over bytecode from another release or under other flags, and parses the script. */
export function loadPrecompiled(name: string, moduleUrl: string): unknown[] {
  const url = new URL(`${name}.script.js`, moduleUrl);
  const cachedData = readFileSync(new URL(`${name}.bytecode`, moduleUrl));
  const script = new Script(readFileSync(url, 'utf8'), { filename: url.href, cachedData });
  return (script.runInThisContext() as Body)(createRequire(moduleUrl), moduleUrl);
}
