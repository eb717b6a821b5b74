// From --driver and --source to the files to compile, and the folders that their headers are in.
import { realpathSync, type Stats, statSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { fileProblem, InputError } from '../io/errors.js';
import { statOf } from '../io/files.js';
import type { Adapter } from './adapters.js';
import { cFilesIn, isFile } from './folders.js';

export interface Sources {
  /** The absolute paths of the .c files, the driver's own first. */
  files: string[];
  /** The include path before the kernel's folders, and after them. */
  before: string[];
  after: string[];
  preludes: string[];
}

interface Given {
  files: string[];
  folders: string[];
}

function statGiven(path: string): Stats {
  try {
    return statSync(path);
  } catch (cause) {
    throw fileProblem(path, cause);
  }
}

function sortOut(source: string[]): Given {
  const given: Given = { files: [], folders: [] };
  for (const path of source) {
    const stats = statGiven(path);
    if (stats.isDirectory()) given.folders.push(realpathSync(path));
    else if (stats.isFile() && /\.[ch]$/.test(path)) given.files.push(realpathSync(path));
    else throw new InputError(`${path}: --source needs a .c file, a .h file or a folder`);
  }
  return given;
}

function unique(paths: string[]): string[] {
  return [...new Set(paths)];
}

function isWholeTree(folder: string): boolean {
  return isFile(join(folder, 'Kbuild')) && isFile(join(folder, 'include/linux/kconfig.h'));
}

/** A tree's headers may be of another version than the configured ones, so they only fill gaps. */
function includePath({ files, folders }: Given, trees: string[]): Pick<Sources, 'before' | 'after'> {
  return {
    before: unique([...files.map((file) => dirname(file)), ...folders.filter((folder) => !trees.includes(folder))]),
    after: folders.map((folder) => join(folder, 'include')).filter((folder) => statOf(folder)?.isDirectory()),
  };
}

export function fileSources(driver: string, source: string[]): Sources {
  if (!statGiven(driver).isFile() || !driver.endsWith('.c'))
    throw new InputError(`${driver}: a C driver is a .c file; "mirrorlab init my-driver.c" writes one`);
  const given = sortOut(source);
  const files = [driver, ...given.files.filter((file) => file.endsWith('.c')), ...given.folders.flatMap(cFilesIn)];
  return {
    files: unique(files.map((file) => realpathSync(file))),
    ...includePath(given, given.folders.filter(isWholeTree)),
    preludes: [],
  };
}

export function adapterSources(adapter: Adapter, source: string[]): Sources {
  const given = sortOut(source);
  const wanted = [...adapter.needs, ...adapter.includes];
  const locate = (path: string): string => {
    const name = basename(path);
    const found = [
      ...given.files.filter((file) => basename(file) === name),
      ...given.folders.flatMap((folder) => [join(folder, path), join(folder, name)]),
      ...given.files.map((file) => join(dirname(file), name)),
    ].find(isFile);
    if (found) return resolve(found);
    const problem = source.length > 0 ? `, which is not in ${source.join(' or ')}` : '';
    throw new InputError(
      `c:${adapter.name} needs Linux's ${path}${problem}; give --source a kernel tree, or a folder that holds ${name}`,
    );
  };
  const trees = given.folders.filter(
    (folder) => isWholeTree(folder) || wanted.some((path) => isFile(join(folder, path))),
  );
  const { before, after } = includePath(given, trees);
  const homes = wanted.map((path) => dirname(locate(path))).filter((folder) => !before.includes(folder));
  return {
    files: [adapter.file, ...adapter.needs.map(locate)],
    before,
    // Beside a prelude lie the stand-ins for headers that a flat folder may lack.
    after: unique([...homes, ...after, ...adapter.preludes.map((prelude) => dirname(prelude))]),
    preludes: adapter.preludes,
  };
}
