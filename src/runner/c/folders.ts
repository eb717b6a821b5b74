// Our own C, and looking in folders.
import { readdirSync } from 'node:fs';
import { join, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { PACKAGE_ROOT, statOf } from '../io/files.js';
import { attempt } from '../io/private-cache.js';

export const OWN_C = fileURLToPath(new URL('c', PACKAGE_ROOT));
export const OVERLAY = join(OWN_C, 'overlay');
export const INCLUDE = join(OWN_C, 'include');
export const RUNTIME = join(OWN_C, 'runtime');
export const ADAPTERS = join(OWN_C, 'adapters');

export function isFile(path: string): boolean {
  return statOf(path)?.isFile() ?? false;
}

export function isInside(path: string, folder: string): boolean {
  return path.startsWith(folder + sep);
}

/** Sorted, and empty if there is no such folder. */
export function namesIn(folder: string): string[] {
  return attempt(() => readdirSync(folder).sort()) ?? [];
}

export function pathsIn(folder: string): string[] {
  return namesIn(folder).map((name) => join(folder, name));
}

/** Leaves out editors' hidden files, and the NAME.mod.c that kbuild leaves beside a module. */
export function cFilesIn(folder: string): string[] {
  return namesIn(folder)
    .filter((name) => /^[^.].*\.c$/s.test(name) && !name.endsWith('.mod.c'))
    .map((name) => join(folder, name))
    .filter(isFile);
}
