import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename, dirname, extname } from 'node:path';
import type { Command } from 'commander';
import { fileProblem, InputError } from '../io/errors.js';
import { makeFolder } from '../io/files.js';
import { print, shellWord } from '../io/text.js';
import { withExamples, withJson } from './kit.js';

const ASSETS = new URL('../../../assets/', import.meta.url);
const C_FOLDER = new URL('../../../c/', import.meta.url);

/** Knows the few forms of type that the starters use. */
function withoutTypes(source: string): string {
  return source
    .replace(/^ *type .*\n/gm, '')
    .replace(/: (My\w+|NotifierRange|DeviceFault|BufferRequest|HmmRange|Job|number|boolean)\b(\[])?/g, '');
}

function asCommonJs(source: string): string {
  return source
    .replace(/^import \{$/m, 'const {')
    .replace("} from 'mirrorlab';", "} = require('mirrorlab');")
    .replace(/^export default/m, 'module.exports =');
}

function cStarter(name: string, faults: boolean): string {
  const starter = new URL(faults ? 'starter.c' : 'starter-jobs.c', C_FOLDER);
  return readFileSync(starter, 'utf8').replace('"my-driver"', `"${name}"`);
}

function scriptStarter(name: string, extension: string, faults: boolean): string {
  let source = readFileSync(new URL(faults ? 'starter-driver.ts' : 'starter-jobs.ts', ASSETS), 'utf8');
  if (extension.endsWith('js')) source = withoutTypes(source);
  if (extension === '.cjs') source = asCommonJs(source);
  return source.replace("'my-driver'", `'${name}'`);
}

function starterFor(file: string, argument: string, faults: boolean): string {
  const extension = extname(file);
  const name = basename(file, extension).replace(/[^\w-]+/g, '-');
  const source = extension === '.c' ? cStarter(name, faults) : scriptStarter(name, extension, faults);
  // The path goes into a comment, which a line break would end, or in C a slash beside a star.
  const shown = argument.replace(/[\p{C}\p{Zl}\p{Zp}]/gu, '?');
  return source.replace(/(?<=--driver )FILE\b/g, () => (extension === '.c' ? shown.replaceAll('*', '?') : shown));
}

function create(file: string, text: string): void {
  try {
    makeFolder(dirname(file));
    writeFileSync(file, text, { flag: 'wx' });
  } catch (cause) {
    const { code, syscall } = cause as NodeJS.ErrnoException;
    if (syscall === 'write') rmSync(file);
    if (code !== 'EEXIST') throw fileProblem(file, cause);
    throw new InputError(
      `${file}: ${syscall === 'open' ? 'it is already there, and init never overwrites' : `${dirname(file)} is not a folder`}`,
    );
  }
}

export function register(cli: Command): void {
  const command = cli
    .command('init')
    .description('write a working driver to start from')
    .argument('<file>', 'a new .c, .ts or .js file')
    .option('--no-faults', 'for a device that cannot fault: buffers, jobs and fences')
    .action((file: string, { json, faults }: { json?: boolean; faults: boolean }) => {
      if (!/^\.([cm]?[jt]s|c)$/.test(extname(file)))
        throw new InputError(`${file}: a driver's name must end in .ts or .js, or in .c`);
      const argument = shellWord(/^([.]{0,2}[\\/]|[a-z]:)/i.test(file) ? file : `./${file}`);
      create(file, starterFor(file, argument, faults));
      const next = ['stress', 'hunt'].map((name) => `  npx --no -- mirrorlab ${name} --driver ${argument}`);
      print(json ? [JSON.stringify({ ok: true, file })] : [`Wrote ${file}. Try it:`, ...next]);
    });
  withExamples(withJson(command), 'init my-driver.c', 'init my-driver.ts', 'init drivers/gpu.js --no-faults');
}
