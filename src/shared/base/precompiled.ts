// Loads what scripts/precompile.js has made of a build of the machine.
import { existsSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { basename } from 'node:path';
import { Script } from 'node:vm';

type Body = (require: NodeJS.Require, moduleUrl: string) => unknown[];

/** V8 passes over bytecode that was made under other flags, but may crash on that of another platform. */
export const BYTECODE = `.${process.version}-${process.platform}-${process.arch}.bytecode`;

/** Bytecode keeps the name that it was compiled under, wherever the package is installed. So that is no path. */
export const nameInStacks = (script: string): string => `mirrorlab:${basename(script)}`;

export function compileMachine(moduleUrl: string): Script {
  const stem = moduleUrl.replace(/\.js$/, '');
  const [script, bytecode] = [`${stem}.script.js`, new URL(stem + BYTECODE)];
  const cachedData = existsSync(bytecode) ? readFileSync(bytecode) : undefined;
  return new Script(readFileSync(new URL(script), 'utf8'), { filename: nameInStacks(script), cachedData });
}

/** Returns the exports of the module whose place it has taken. */
export function loadMachine(moduleUrl: string): unknown[] {
  return (compileMachine(moduleUrl).runInThisContext() as Body)(createRequire(moduleUrl), moduleUrl);
}
