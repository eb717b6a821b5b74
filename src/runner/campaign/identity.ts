// Tells whether two drivers, or two copies of mirrorlab, are the same code.
import { readFileSync, statSync } from 'node:fs';
import { dirname, isAbsolute, relative, resolve, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { fileProblem } from '../io/errors.js';
import { VERSION } from '../io/version.js';
import { isDriverPath, resolveDriver } from '../options/drivers.js';
import { loadedTexts } from '../user-driver/texts.js';
import { hashOf } from './format.js';

export interface LocalDriver {
  /** A --driver value that works in this process. */
  name: string;
  hash: string;
}

const RELATIVE_IMPORT = /\b(?:from|import|require)\s*\(?\s*['"](\.\.?\/[^'"\n]+)['"]/g;

function findModule(path: string): string | undefined {
  return [path, path.replace(/js$/, 'ts'), `${path}.ts`, `${path}.js`, `${path}/index.ts`, `${path}/index.js`].find(
    (candidate) => {
      try {
        return statSync(candidate).isFile();
      } catch {
        return false;
      }
    },
  );
}

/** For mirrorlab's own compiled modules: covers one and all that it imports by a relative path. */
function hashModule(url: string | URL): string {
  const files = new Set([fileURLToPath(url)]);
  const hashes: string[] = [];
  for (const file of files) {
    let text: string;
    try {
      text = readFileSync(file, 'utf8').replaceAll('\r\n', '\n');
    } catch (cause) {
      throw fileProblem(file, cause);
    }
    hashes.push(hashOf(text));
    for (const [, specifier] of text.matchAll(RELATIVE_IMPORT)) {
      const imported = findModule(resolve(dirname(file), specifier));
      if (imported) files.add(imported);
    }
  }
  return hashOf(hashes.join());
}

const builtIn = new Map<string, LocalDriver>();

/** A driver file is read afresh, as it may have been edited. */
export function identify(driver: string): LocalDriver {
  if (isDriverPath(driver)) {
    const hash = hashOf(loadedTexts(resolveDriver(driver).url).map(hashOf).join());
    const nearby = relative('', driver);
    const inside = !nearby.startsWith(`..${sep}`) && !isAbsolute(nearby);
    return { name: inside ? `./${nearby.split(sep).join('/')}` : resolve(driver), hash };
  }
  const name = driver.toLowerCase();
  if (!builtIn.has(name)) builtIn.set(name, { name, hash: hashModule(resolveDriver(driver).url) });
  return builtIn.get(name) as LocalDriver;
}

/**
 * The hash that a driver file has in a folder of version 1, which guessed at its imports. For most drivers the two
 * are the same. `hashModule` must keep giving what it gave then.
 */
export function formerHash(driver: string): string {
  return hashModule(resolveDriver(driver).url);
}

/** Installs from git may share a version number, so this has the machine's hash too. */
export function buildVersion(): string {
  return `${VERSION}+${hashModule(new URL('../../workers/entry.js', import.meta.url)).slice(0, 8)}`;
}
