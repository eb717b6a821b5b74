// Which file an import means. The user's own are found as TypeScript's "bundler" resolution finds them, so that what
// runs is what the editor shows, and never compiled output that lies beside it.
import { readFileSync, realpathSync } from 'node:fs';
import { dirname, extname, isAbsolute, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { statOf } from '../io/files.js';
import { jitiFor } from './jiti.js';

const PLAIN = ['.ts', '.tsx', '.js', '.jsx'];
/** What each extension stands for, the first choice first. Declaration files have no code, so they are passed over. */
const SUBSTITUTES: Partial<Record<string, string[]>> = {
  '.js': PLAIN,
  '.ts': PLAIN,
  '.jsx': ['.tsx', '.ts', '.jsx', '.js'],
  '.tsx': ['.tsx', '.ts', '.jsx', '.js'],
  '.mjs': ['.mts', '.mjs'],
  '.mts': ['.mts', '.mjs'],
  '.cjs': ['.cts', '.cjs'],
  '.cts': ['.cts', '.cjs'],
  '.json': ['.json'],
};

/** The folder of the installed package that a file is in. */
export function packageOf(path: string): string | undefined {
  return /^.*[\\/]node_modules[\\/](@[^\\/]+[\\/])?[^\\/]+/.exec(path)?.[0];
}

/** Empty if the folder has no package.json that can be read. */
export function manifestOf(folder: string): Record<string, unknown> {
  try {
    return { ...(JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8')) as object) };
  } catch {
    return {};
  }
}

function asFile(path: string): string | undefined {
  const extension = extname(path);
  const stem = path.slice(0, path.length - extension.length);
  return [...(SUBSTITUTES[extension] ?? []).map((other) => stem + other), ...PLAIN.map((added) => path + added)].find(
    (candidate) => statOf(candidate)?.isFile(),
  );
}

function asFolder(path: string): string | undefined {
  const { main } = manifestOf(path);
  const entries = typeof main === 'string' ? [main, join(main, 'index'), 'index'] : ['index'];
  return entries.map((entry) => asFile(join(path, entry))).find(Boolean);
}

/** Its real path. Throws if there is none. */
export function resolveImport(specifier: string, importer: string): string {
  if ((/^\.\.?([\\/]|$)/.test(specifier) || isAbsolute(specifier)) && !packageOf(importer)) {
    const path = resolve(dirname(importer), specifier);
    const namesFolder = /(^|[\\/])\.{0,2}$/.test(specifier);
    const own = (namesFolder ? undefined : asFile(path)) ?? asFolder(path);
    if (own) return realpathSync(own);
  }
  // Packages and #imports; also what TypeScript would not find, such as ./cfg for cfg.mjs.
  const url = jitiFor(importer).esmResolve(specifier);
  const found = realpathSync(url.startsWith('file:') ? fileURLToPath(url) : url);
  return packageOf(found) ? found : realpathSync(asFile(found) ?? found);
}
