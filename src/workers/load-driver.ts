import { fileURLToPath } from 'node:url';
import { siteIn } from '../shared/check/site.js';
import { type AnyDriver, isDriver } from '../shared/driver/define.js';
import { BAD_DRIVER, type DriverSource } from './protocol.js';

const API = new URL('../index.js', import.meta.url).href;

async function importForeign(path: string): Promise<unknown> {
  const [{ createJiti }, api] = await Promise.all([import('jiti'), import(API) as Promise<object>]);
  // The driver must get this very copy of the machine, wherever it lies and whatever is installed beside it.
  return createJiti(import.meta.url, { virtualModules: { mirrorlab: api }, interopDefault: false }).import(path);
}

export function badDriver(source: DriverSource, cause: unknown): Error {
  const where = (cause instanceof Error && siteIn(cause.stack)) || `${fileURLToPath(source.url)}:1`;
  const error = new Error(`${where}: ${cause instanceof Error ? cause.message : String(cause)}`);
  error.name = BAD_DRIVER;
  return error;
}

export async function loadDriver(source: DriverSource): Promise<AnyDriver> {
  const module = (await (source.foreign ? importForeign(fileURLToPath(source.url)) : import(source.url))) as Record<
    string,
    unknown
  >;
  const driver = module[source.exportName];
  if (!isDriver(driver)) throw `the default export must be the result of defineDriver() or deriveDriver()`;
  return driver;
}
