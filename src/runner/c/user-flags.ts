// The few things that the build must understand of --cflags.
import { basename, isAbsolute, resolve } from 'node:path';
import { isFile } from './folders.js';

const FOLDER_FLAGS = ['-I', '-iquote', '-isystem', '-idirafter'];
const FILE_FLAGS = ['-include', '-imacros'];
const WITH_VALUE = [...FOLDER_FLAGS, ...FILE_FLAGS, '-D', '-U'];
/** The word after one of these must stay one word. */
const PASSES_ON = /^-(X\w+|mllvm)$/;

type Flag = [name: string, value?: string];

/** `-Ifolder` and `-I folder` come out the same. */
function parse(words: string[]): Flag[] {
  const flags: Flag[] = [];
  for (let index = 0; index < words.length; index++) {
    const word = words[index];
    const name = PASSES_ON.test(words[index - 1] ?? '') ? undefined : WITH_VALUE.find((each) => word.startsWith(each));
    flags.push(name ? [name, word.slice(name.length) || words.at(++index)] : [word]);
  }
  return flags;
}

export function mapPaths(words: string[], change: (path: string, isFolder: boolean) => string): string[] {
  return parse(words).flatMap(([name, value]) => {
    if (value === undefined) return [name];
    const isFolder = FOLDER_FLAGS.includes(name);
    return [name, isFolder || FILE_FLAGS.includes(name) ? change(value, isFolder) : value];
  });
}

/** The compiler runs in another folder. A file that is not here is left to the include path. */
export function withAbsolutePaths(words: string[]): string[] {
  return mapPaths(words, (path, isFolder) => (isFolder || isFile(path) ? resolve(path) : path));
}

/** The same wherever the project is checked out. */
export function withoutPaths(words: string[]): string[] {
  return mapPaths(words, (path, isFolder) => (isFolder ? '' : isAbsolute(path) ? basename(path) : path));
}

function valuesOf(words: string[], names: string[]): string[] {
  return parse(words).flatMap(([name, value]) => (value !== undefined && names.includes(name) ? value : []));
}

export function includeFolders(words: string[]): string[] {
  return valuesOf(words, FOLDER_FLAGS);
}

export function forcedIncludes(words: string[]): string[] {
  return valuesOf(words, FILE_FLAGS);
}

/** These change the layout of the kernel's structs, which the runtime must share. */
export function configFlags(words: string[]): string[] {
  return parse(words).flatMap(([name, value]) =>
    /^-[DU]$/.test(name) && value?.startsWith('CONFIG_') ? [name, value] : [],
  );
}
