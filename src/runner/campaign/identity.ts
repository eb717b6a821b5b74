// Tells whether two drivers, or two copies of mirrorlab, are the same code.
import { readFileSync, statSync } from 'node:fs';
import { dirname, isAbsolute, relative, resolve, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { fileProblem } from '../io/errors.js';
import { VERSION } from '../io/version.js';
import { isDriverPath, resolveDriver } from '../options/drivers.js';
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

/** Covers a module and all that it imports by a relative path, wherever they lie and whatever their line ends. */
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
    const hash = hashModule(resolveDriver(driver).url);
    const nearby = relative('', driver);
    const inside = !nearby.startsWith(`..${sep}`) && !isAbsolute(nearby);
    return { name: inside ? `./${nearby.split(sep).join('/')}` : resolve(driver), hash };
  }
  const name = driver.toLowerCase();
  if (!builtIn.has(name)) builtIn.set(name, { name, hash: hashModule(resolveDriver(driver).url) });
  return builtIn.get(name) as LocalDriver;
}

/** Installs from git may share a version number, so this has the machine's hash too. */
export function buildVersion(): string {
  return `${VERSION}+${hashModule(new URL('../../workers/entry.js', import.meta.url)).slice(0, 8)}`;
}
