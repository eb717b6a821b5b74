// Loads what scripts/precompile.js has made of a build of the machine.
import { existsSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { Script } from 'node:vm';

type Body = (require: NodeJS.Require, moduleUrl: string) => unknown[];

/** V8 passes over bytecode that was made under other flags, but may crash on that of another platform. */
export const BYTECODE = `.${process.version}-${process.platform}-${process.arch}.bytecode`;

export function compileMachine(moduleUrl: string): Script {
  const stem = moduleUrl.replace(/\.js$/, '');
  const [filename, bytecode] = [`${stem}.script.js`, new URL(stem + BYTECODE)];
  const cachedData = existsSync(bytecode) ? readFileSync(bytecode) : undefined;
  return new Script(readFileSync(new URL(filename), 'utf8'), { filename, cachedData });
}

/** Returns the exports of the module whose place it has taken. */
export function loadMachine(moduleUrl: string): unknown[] {
  return (compileMachine(moduleUrl).runInThisContext() as Body)(createRequire(moduleUrl), moduleUrl);
}
