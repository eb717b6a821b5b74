// The one place that decides whether a file that the user did not name may be run as a driver. It goes by text alone.
// That keeps a stray script from being run; it cannot make a driver safe.
import { fileURLToPath } from 'node:url';
import { API_NAME, type UserModule } from '../../workers/loader/protocol.js';
import { designNames, resolveDriver } from '../options/drivers.js';
import { DIST, readModule, readModules } from './modules.js';

function takesDriverFromApi({ imports, targets }: UserModule): boolean {
  const makers = ['*', 'definedriver', 'derivedriver', ...designNames().map((name) => name.replaceAll('-', ''))];
  return imports.some(({ specifier, names }) => {
    const target = targets.get(specifier) as string;
    if (target === API_NAME) return names.some(([name]) => makers.includes(name.toLowerCase()));
    return target.startsWith('file:') && fileURLToPath(target).startsWith(DIST);
  });
}

/** Undefined if it may be one. Throws an InputError if it cannot be read or compiled. */
export function whyNoDriver(path: string): string | undefined {
  const { url } = resolveDriver(path);
  if (!readModule(fileURLToPath(url)).mayExportDriver) return 'it has no default export that could be one';
  if (!readModules(url).some(takesDriverFromApi)) return 'it never uses defineDriver, deriveDriver or a design';
  return undefined;
}
