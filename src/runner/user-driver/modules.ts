// Reads and compiles a user's driver with all that it imports, once. So threads need no compiler, and one that
// starts late runs the same code as the rest even if the files have changed meanwhile.
import { existsSync, readFileSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { dirname, join, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { FIRST_USER_PROBE, MAX_USER_PROBES } from '../../shared/base/probes.js';
import { API_NAME, type CompiledFile, type Import, type UserModule } from '../../workers/loader/protocol.js';
import { InputError } from '../io/errors.js';
import { readText } from '../io/read-text.js';
import { readablePath } from '../io/sites.js';
import { quote } from '../io/suggest.js';
import { compileCached } from './cache.js';
import { packageOf, resolveImport } from './resolve.js';

export const DIST = fileURLToPath(new URL('../../', import.meta.url));
/** How the built-in drivers' sources name the API; they too can be given as files. */
const API_SOURCE = resolve(DIST, '../src/shared/api.js');

function locate({ specifier, line }: Import, importer: string): string {
  if (specifier === API_NAME || resolve(dirname(importer), specifier) === API_SOURCE) return API_NAME;
  if (isBuiltin(specifier)) return specifier;
  try {
    return pathToFileURL(resolveImport(specifier, importer)).href;
  } catch (cause) {
    const advice = specifier.startsWith(`${API_NAME}/`) ? `; import everything from "${API_NAME}"` : '';
    throw new InputError(`${readablePath(importer)}:${line}: cannot find the module ${quote(specifier)}${advice}`, {
      cause,
    });
  }
}

/** Installed packages are left to Node, unless they are built on the API: they must get the running copy of it. */
function isDriverCode(path: string): boolean {
  if (!/\.([cm]?[jt]s|[jt]sx|json)$/.test(path) || path.startsWith(DIST)) return false;
  const installed = packageOf(path);
  if (!installed || /tsx?$/.test(path)) return true;
  const manifest = join(installed, 'package.json');
  return existsSync(manifest) && readFileSync(manifest, 'utf8').includes(`"${API_NAME}"`);
}

function compileJson(path: string, source: string): CompiledFile {
  try {
    JSON.parse(source);
  } catch (cause) {
    const { message } = cause as SyntaxError;
    const line = source.slice(0, Number(/position (\d+)/.exec(message)?.[1] ?? 0)).split('\n').length;
    throw new InputError(`${readablePath(path)}:${line}: ${message.replace(/\s+/g, ' ')}`, { cause });
  }
  const code = `module.exports = JSON.parse(${JSON.stringify(source)});`;
  const probes = { count: 0, lines: [], branches: [] };
  return { code, probes, imports: [], changes: [], keys: [], read: [], exportLine: 0, mayExportDriver: false };
}

/** `source` is the text that was compiled, with \n for its line ends. */
export function readModule(path: string): CompiledFile & { source: string } {
  const source = readText(path).replace(/\r\n?/g, '\n');
  return { ...(path.endsWith('.json') ? compileJson : compileCached)(path, source), source };
}

/** The driver's own module comes first. Runs none of them. */
export function readModules(entry: string): (UserModule & { source: string })[] {
  const modules = [];
  const urls = new Set([entry]);
  let probes = 0;
  for (const url of urls) {
    const path = fileURLToPath(url);
    const file = readModule(path);
    const targets = new Map<string, string>();
    for (const wanted of file.imports) {
      const target = locate(wanted, path);
      targets.set(wanted.specifier, target);
      if (target.startsWith('file:') && isDriverCode(fileURLToPath(target))) urls.add(target);
    }
    modules.push({ ...file, url, targets, firstProbe: FIRST_USER_PROBE + probes });
    probes += file.probes.count;
    if (probes > MAX_USER_PROBES)
      throw new InputError(
        `${readablePath(path)}:1: a driver may have at most ${MAX_USER_PROBES} statements and branches`,
      );
  }
  return modules;
}
