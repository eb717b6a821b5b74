// Loads the driver on this thread. Whatever is wrong with a user's comes out as a BAD_DRIVER error with its line.
import { runInNewContext } from 'node:vm';
import { definitionSite, isDriver, PartError, partNames } from '../../shared/framework/define.js';
import type { AnyDriver } from '../../shared/framework/driver.js';
import { installDriver } from '../../shared/framework/install.js';
import { ROOT, siteIn } from '../../shared/log/site.js';
import { WATCHED } from '../../shared/watch/state.js';
import type * as Bridge from '../c/driver.js';
import { checkImports, checkSpelling, checkState } from './checks.js';
import { badDriver, type Exports, ModuleLoader } from './modules.js';
import { BAD_DRIVER, type UserModule } from './protocol.js';

const LOAD_SECONDS = 10;

/** Where `site` is, or the key `part` that follows it. */
function refusalAt(modules: UserModule[], site: string, message: string, part?: string): Error {
  const [, url = modules[0].url, line = 1] = /^(file:.*):(\d+):\d+$/.exec(site) ?? [];
  const key = modules.find((module) => module.url === url)?.keys.find(([name, at]) => name === part && at >= +line);
  return badDriver(url, key?.[1] ?? +line, message);
}

function exportedDriver({ url, exportLine }: UserModule, exports: Exports): AnyDriver {
  const exported = exports?.__esModule ? exports.default : (exports?.default ?? exports);
  if (isDriver(exported)) return exported;
  const named = Object.keys(exports ?? {}).find((name) => isDriver(exports[name]));
  const message = named
    ? `the driver must be the default export; add "export default ${named}"`
    : `${exportLine === 0 ? 'there is no default export; it' : 'the default export'} must be the result of defineDriver() or deriveDriver()`;
  throw badDriver(url, exportLine || 1, message);
}

async function installForeign(modules: UserModule[]): Promise<void> {
  const loader = new ModuleLoader(modules);
  await loader.loadLibraries();
  await checkImports(loader);
  const known = partNames();
  let driver: AnyDriver | undefined;
  try {
    const load = (): unknown => loader.require(modules[0].url);
    const exports = runInNewContext(
      'load()',
      { load },
      { timeout: LOAD_SECONDS * 1000, displayErrors: false },
    ) as Exports;
    await checkImports(loader);
    driver = exportedDriver(modules[0], exports);
    await checkSpelling(modules, Object.keys(driver), known);
    checkState(loader);
    installDriver(driver);
  } catch (cause) {
    const { name, code, stack, message = String(cause) } = Object(cause) as NodeJS.ErrnoException;
    if (name === BAD_DRIVER) throw cause;
    if (code === 'ERR_SCRIPT_EXECUTION_TIMEOUT')
      throw badDriver(modules[0].url, 1, `its top-level code was still running after ${LOAD_SECONDS} s`);
    if (!(cause instanceof PartError))
      throw refusalAt(modules, driver ? definitionSite(driver) : siteIn(stack), message, driver && 'fields');
    await checkSpelling(modules, cause.given, known);
    throw refusalAt(modules, siteIn(stack), message, cause.part);
  }
}

export async function loadDriver(url: string, exportName: string, modules?: UserModule[]): Promise<void> {
  if (modules) return installForeign(modules);
  const driver = ((await import(url)) as Exports)[exportName];
  if (!isDriver(driver))
    throw badDriver(url, 1, `it has no ${exportName} driver; "mirrorlab bugs" names each bug's fix`);
  installDriver(driver);
}

/** The bridge defines its own types and labels, so only a pool with a C driver loads it. */
export async function loadCDriver(url: string): Promise<void> {
  const { makeCDriver } = (await import(`${ROOT}workers/${WATCHED ? 'c-watched' : 'c'}/driver.js`)) as typeof Bridge;
  try {
    installDriver(makeCDriver());
  } catch (cause) {
    if (!(cause instanceof TypeError)) throw cause;
    throw badDriver(url, 1, cause.message);
  }
}
