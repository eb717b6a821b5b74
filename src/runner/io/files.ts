// The files that commands read and write.
import {
  accessSync,
  constants,
  existsSync,
  mkdirSync,
  readFileSync,
  realpathSync,
  renameSync,
  rmSync,
  type Stats,
  statSync,
  writeFileSync,
} from 'node:fs';
import { dirname, resolve } from 'node:path';
import { fileProblem, InputError } from './errors.js';

export const PACKAGE_ROOT = new URL('../../../', import.meta.url);

/** With \n line ends, however it was checked out: a page's script is allowed by its hash. */
export function readAsset(name: string): string {
  return readFileSync(new URL(`assets/${name}`, PACKAGE_ROOT), 'utf8').replaceAll('\r\n', '\n');
}

export function statOf(path: string): Stats | undefined {
  try {
    return statSync(path);
  } catch {
    return undefined;
  }
}

export function writeOutput(out: string, text: string, input?: string): void {
  const [existing, source] = [statOf(out), input === undefined ? undefined : statOf(input)];
  if (!existing) return writeWhole(out, text);
  if (existing.isDirectory()) throw new InputError(`${out}: this is a folder; --out needs the name of a file`);
  if (existing.isFile()) {
    if (existing.dev === source?.dev && existing.ino === source.ino)
      throw new InputError(`${out}: this is the input; give --out another name`);
    return writeWhole(realpathSync(out), text);
  }
  // A pipe or a device is written to, not replaced.
  try {
    writeFileSync(out, text);
  } catch (cause) {
    throw fileProblem(out, cause);
  }
}

/** So that a long search does not end with nowhere to put its finding. Creates nothing. */
export function assertWritable(folder: string | undefined, flag: string = '--out'): void {
  if (folder === undefined) return;
  let existing = resolve(folder);
  while (!existsSync(existing)) existing = dirname(existing);
  if (!statSync(existing).isDirectory())
    throw new InputError(`${folder}: ${existing} is a file; ${flag} needs a folder`);
  try {
    accessSync(existing, constants.W_OK);
  } catch (cause) {
    throw fileProblem(folder, cause);
  }
}

/** With those above it. Node's own `recursive` never returns where a folder that exists refuses with ENOENT, as /proc does. */
export function makeFolder(folder: string): void {
  if (!existsSync(dirname(folder)) && dirname(folder) !== folder) makeFolder(dirname(folder));
  try {
    mkdirSync(folder);
  } catch (cause) {
    if (!statOf(folder)?.isDirectory()) throw cause;
  }
}

/** The file is whole or absent, whatever happens on the way. */
export function writeWhole(path: string, text: string): void {
  const partial = `${path}.${process.pid}.partial`;
  try {
    makeFolder(dirname(path));
    writeFileSync(partial, text);
    renameSync(partial, path);
  } catch (cause) {
    if (existsSync(partial)) rmSync(partial);
    throw fileProblem(path, cause);
  }
}
