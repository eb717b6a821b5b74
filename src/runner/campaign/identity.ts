// Tells whether two drivers, or two copies of mirrorlab, are the same code.
import { readFileSync, statSync } from 'node:fs';
import { dirname, isAbsolute, relative, resolve, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { fileProblem } from '../io/errors.js';
import { VERSION } from '../io/version.js';
import { buildDriver, planDriver } from '../lab/c-driver.js';
import { cInputsOf, type COptions, mapPaths } from '../options/c-options.js';
import { isDriverPath, resolveDriver } from '../options/drivers.js';
import type { RecordedC } from '../replay/c-build.js';
import { loadedTexts } from '../user-driver/texts.js';
import { hashOf } from './texts.js';

export interface LocalDriver {
  /** A --driver value that works in this process. */
  name: string;
  hash: string;
  c?: RecordedC;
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

/** From the working folder, if it lies inside that. */
function localName(path: string): string {
  const nearby = relative('', path);
  const inside = nearby.split(sep)[0] !== '..' && !isAbsolute(nearby);
  return inside ? `./${nearby.split(sep).join('/')}` : resolve(path);
}

/** Not for a C driver. A driver file is read afresh, as it may have been edited. */
export function identify(driver: string): LocalDriver {
  if (isDriverPath(driver))
    return { name: localName(driver), hash: hashOf(loadedTexts(resolveDriver(driver).url).map(hashOf).join()) };
  const name = driver.toLowerCase();
  if (!builtIn.has(name)) builtIn.set(name, { name, hash: hashModule(resolveDriver(driver).url) });
  return builtIn.get(name) as LocalDriver;
}

/** A C driver is known by its build, which covers its sources, headers and flags. */
export async function identifyAny(driver: string, options: COptions = {}): Promise<LocalDriver> {
  const plan = planDriver(driver, options);
  if (!plan) return identify(driver);
  const name = isDriverPath(driver) ? localName(driver) : driver.toLowerCase();
  const { hash } = await buildDriver(name, plan);
  return { name, hash: hashOf(hash), c: { ...mapPaths(cInputsOf(options), localName), release: plan.headers.release } };
}

/** One after another, so that of two bad drivers it is always the first that is refused. */
export async function identifyAll(names: readonly string[], options: COptions): Promise<LocalDriver[]> {
  const drivers: LocalDriver[] = [];
  for (const name of names) drivers.push(await identifyAny(name, options));
  return drivers;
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
  // No import leads to the machine's script by a relative path.
  const parts = ['workers/entry.js', 'shared/bundle/machine.script.js'];
  return `${VERSION}+${hashOf(parts.map((part) => hashModule(new URL(`../../${part}`, import.meta.url))).join()).slice(0, 8)}`;
}
