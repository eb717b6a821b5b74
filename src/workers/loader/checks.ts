// Mistakes in a user's driver that would otherwise pass in silence, or show up far from their cause.
import { types } from 'node:util';
import { badDriver, type ModuleLoader } from './modules.js';
import { API_NAME, type UserModule } from './protocol.js';

const SHORT_NAME = 7;

/** The choice that `word` is a slip for, or the kernel's spelling of. */
async function meantBy(word: string, choices: string[]): Promise<string | undefined> {
  const { distance } = await import('fastest-levenshtein');
  const plain = (name: string): string => name.replaceAll('_', '').toLowerCase();
  const letters = (name: string): string => [...plain(name)].sort().join('');
  const gap = (choice: string): number => distance(plain(word), plain(choice));
  const isNear = (choice: string): boolean =>
    gap(choice) <= (choice.length > SHORT_NAME || letters(choice) === letters(word) ? 2 : 1);
  return choices.filter(isNear).sort((a, b) => gap(a) - gap(b))[0];
}

/** Of the modules loaded so far. A misspelt constant would be undefined, which passes for 0 among flags. */
export async function checkImports({ modules, loaded }: ModuleLoader): Promise<void> {
  for (const { url, imports, targets } of modules) {
    for (const { specifier, names } of imports) {
      const target = targets.get(specifier) as string;
      const exports = loaded.get(target)?.exports as { __esModule?: boolean } | undefined;
      const missing = exports?.__esModule && names.find(([name]) => name !== '*' && !(name in exports));
      if (!missing) continue;
      const [name, line] = missing;
      const meant = await meantBy(name, Object.keys(exports));
      const advice = meant ? `; did you mean ${meant}?` : target === API_NAME ? '; docs/api.md lists what it has' : '';
      throw badDriver(url, line, `${JSON.stringify(specifier)} has no export ${name}${advice}`);
    }
  }
}

/** Refuses a part that nothing reads, and whose name is nearly one that would be read. */
export async function checkSpelling(modules: UserModule[], parts: string[], known: string[]): Promise<void> {
  const isRead = (name: string): boolean => known.includes(name) || modules.some(({ read }) => read.includes(name));
  for (const { url, keys } of modules) {
    for (const [name, line] of keys) {
      if (!parts.includes(name) || isRead(name)) continue;
      const meant = await meantBy(name, [...known, ...parts.filter(isRead)]);
      if (meant) throw badDriver(url, line, `a driver has no ${name}, and nothing uses it; did you mean ${meant}?`);
    }
  }
}

function leadsToCollection(value: unknown, path: (string | null)[]): boolean {
  if (Object(value) !== value) return false;
  const [member, ...rest] = path;
  if (member === null) return Object.values(value as object).some((inner) => leadsToCollection(inner, rest));
  if (member !== undefined) return leadsToCollection(Reflect.get(value as object, member), rest);
  const kinds = [Array.isArray, types.isMap, types.isSet, types.isWeakMap, types.isWeakSet, types.isTypedArray];
  return kinds.some((isKind) => isKind(value));
}

export function checkState({ receivers }: ModuleLoader): void {
  for (const [{ url, changes }, probes] of receivers) {
    const change = changes.find(({ receiver }, i) => !receiver || leadsToCollection(probes?.[i](), receiver.slice(1)));
    if (!change) continue;
    throw badDriver(
      url,
      change.line,
      `${change.name} is changed here, but it is outside shared memory: each thread has a copy of its own, and no ` +
        "run resets it. Keep state in the driver's fields or deviceFields, or in a struct from kzalloc",
    );
  }
}
