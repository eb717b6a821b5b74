// The text of all that a user's driver loads, for telling whether it has changed.
import { readFileSync } from 'node:fs';
import { createRequire, isBuiltin } from 'node:module';
import { fileURLToPath } from 'node:url';
import { fileProblem } from '../io/errors.js';
import { DIST, readModules } from './modules.js';
import { manifestOf, packageOf, resolveImport } from './resolve.js';

const IMPORT = /\b(from|import|require)\s*\(?\s*['"]([^'"\n]+)['"]/g;

/** Node loads these, so their imports can only be read off their text. The version stands for any that is computed. */
function libraryTexts(files: Set<string>): string[] {
  const texts: string[] = [];
  for (const file of files) {
    if (file.startsWith(DIST)) continue;
    let text: string;
    try {
      text = readFileSync(file, 'latin1').replaceAll('\r\n', '\n');
    } catch (cause) {
      throw fileProblem(file, cause);
    }
    const installed = packageOf(file);
    texts.push(JSON.stringify([installed && manifestOf(installed).version, text]));
    for (const [, keyword, specifier] of /\.[cm]?js$/.test(file) ? text.matchAll(IMPORT) : []) {
      if (isBuiltin(specifier)) continue;
      try {
        files.add(keyword === 'require' ? createRequire(file).resolve(specifier) : resolveImport(specifier, file));
      } catch {
        // An optional dependency, or words in a comment.
      }
    }
  }
  return texts;
}

/** In an order that does not depend on where the files lie. mirrorlab and Node's modules are left out. */
export function loadedTexts(entry: string): string[] {
  const modules = readModules(entry);
  const libraries = modules
    .flatMap(({ targets }) => [...targets.values()])
    .filter((target) => target.startsWith('file:') && !modules.some(({ url }) => url === target));
  return [...modules.map(({ source }) => source), ...libraryTexts(new Set(libraries.map((url) => fileURLToPath(url))))];
}
