// Reads and compiles a user's driver with all that it imports, once. So threads need no compiler, and one that
// starts late runs the same code as the rest even if the files have changed meanwhile.
import { existsSync, readFileSync, realpathSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { dirname, join, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { API_NAME, type Import, type UserModule } from '../../workers/loader/protocol.js';
import { fileProblem, InputError } from '../io/errors.js';
import { readablePath } from '../io/sites.js';
import { quote } from '../io/suggest.js';
import { compileCached } from './cache.js';

const DIST = fileURLToPath(new URL('../../', import.meta.url));
/** How the built-in drivers' sources name the API; they too can be given as files. */
const API_SOURCE = resolve(DIST, '../src/shared/api.js');

async function locate({ specifier, line }: Import, importer: string): Promise<string> {
  if (specifier === API_NAME || resolve(dirname(importer), specifier) === API_SOURCE) return API_NAME;
  if (isBuiltin(specifier)) return specifier;
  const { createJiti } = await import('jiti');
  try {
    const found = createJiti(importer, { fsCache: false }).esmResolve(specifier);
    return pathToFileURL(realpathSync(found.startsWith('file:') ? fileURLToPath(found) : found)).href;
  } catch (cause) {
    const advice = specifier.startsWith(`${API_NAME}/`) ? `; import everything from "${API_NAME}"` : '';
    throw new InputError(`${readablePath(importer)}:${line}: cannot find the module ${quote(specifier)}${advice}`, {
      cause,
    });
  }
}

/** Installed packages are left to Node, unless they are built on the API: they must get the running copy of it. */
function isDriverCode(path: string): boolean {
  if (!/\.[cm]?[jt]s$/.test(path) || path.startsWith(DIST)) return false;
  const installed = /^.*[\\/]node_modules[\\/](@[^\\/]+[\\/])?[^\\/]+/.exec(path)?.[0];
  if (!installed || path.endsWith('ts')) return true;
  const manifest = join(installed, 'package.json');
  return existsSync(manifest) && readFileSync(manifest, 'utf8').includes(`"${API_NAME}"`);
}

/** The driver's own module comes first. */
export async function readModules(entry: string): Promise<UserModule[]> {
  const modules: UserModule[] = [];
  const urls = new Set([entry]);
  for (const url of urls) {
    const path = fileURLToPath(url);
    let source: string;
    try {
      source = readFileSync(path, 'utf8');
    } catch (cause) {
      throw fileProblem(`${readablePath(path)}:1`, cause);
    }
    const file = await compileCached(path, source);
    const targets = new Map<string, string>();
    for (const wanted of file.imports) {
      const target = await locate(wanted, path);
      targets.set(wanted.specifier, target);
      if (target.startsWith('file:') && isDriverCode(fileURLToPath(target))) urls.add(target);
    }
    modules.push({ ...file, url, targets });
  }
  return modules;
}
