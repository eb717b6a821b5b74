// The files that reports and exports read and write.
import { readFileSync, realpathSync, statSync, type Stats, writeFileSync } from 'node:fs';
import { fileProblem, InputError } from '../errors.js';
import { writeWhole } from '../replay/save.js';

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

export function writeOutput(out: string, text: string, input: string): void {
  const [existing, source] = [statOf(out), statOf(input)];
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
