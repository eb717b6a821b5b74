// How a C driver was built, as a replay file holds it, and what of that may reach a compiler.
import { existsSync } from 'node:fs';
import { dirname, relative, resolve, sep } from 'node:path';
import { InputError } from '../io/errors.js';
import { quote } from '../io/suggest.js';
import { type CInputs, mapPaths } from '../options/c-options.js';

export interface RecordedC extends CInputs {
  /** Of the headers that were used, whether or not they were named. */
  release?: string;
}

export interface StoredC {
  c?: RecordedC;
  /** For each path in `c`, where it was in full. */
  cPaths?: Record<string, string>;
}

const TAKES_NEXT = /^-(D|U|I|include)$/;
/** A value that begins with @ would be read as a file of more flags, and -Wl, and its kin pass theirs on. */
const HARMLESS = /^-([DUI][^@].*|w|W[\w+=-]*|O[\dgsz]?|std=\w+|f[a-z][a-z\d-]*(=[a-z\d-]+)?)$/s;
/** The -f flags that load code, choose a program, or read or write a file of their own. */
const REACHES_OUT =
  /^-f.*(plugin|use-ld|module|profile|coverage|trace|report|record|dump|save|crash|usage|list|file|path|dir|map|cache|output|index|embed|offload|openmp)/;

/** `file` is where the name will be kept. */
export function nameFrom(file: string, path: string): string {
  return `./${relative(dirname(file), path).split(sep).join('/')}`;
}

/** Beside the file if it is there, and otherwise where it was. */
export function locateFrom(file: string, name: string, full: string | undefined): string {
  const nearby = resolve(dirname(file), name);
  return !existsSync(nearby) && full !== undefined && existsSync(full) ? full : nearby;
}

export function storeC(recorded: RecordedC | undefined, file: string): StoredC {
  if (!recorded) return {};
  const cPaths: Record<string, string> = {};
  const inputs = mapPaths(recorded, (path) => {
    const name = nameFrom(file, path);
    cPaths[name] = resolve(path);
    return name;
  });
  return { c: { ...inputs, release: recorded.release }, cPaths };
}

export function restoreC({ c, cPaths = {} }: StoredC, file: string): RecordedC | undefined {
  const paths = new Map(Object.entries(cPaths));
  const locate = (name: string): string => locateFrom(file, name, paths.get(name));
  return c && { ...mapPaths(c, locate, (name) => paths.has(name)), release: c.release };
}

const areTexts = (list: unknown): boolean => Array.isArray(list) && list.every((item) => typeof item === 'string');

export function isWellFormedC({ c, cPaths = {} }: StoredC): boolean {
  if (!(cPaths instanceof Object && areTexts(Object.values(cPaths)))) return false;
  if (c === undefined) return true;
  if (!(c instanceof Object)) return false;
  const { source, cflags, headers = '', release = '' } = c;
  return [source, cflags, [headers, release]].every(areTexts);
}

/** A replay file may be anyone's, and some flags make a compiler run a program or write a file. */
export function vetFlags(cflags: readonly string[], file: string): void {
  for (let i = 0; i < cflags.length; i++) {
    const flag = cflags[i];
    const words = TAKES_NEXT.test(flag) ? [flag, cflags[++i] ?? ''] : [flag];
    if (words.length > 1 ? /^[^@-]/.test(words[1]) : HARMLESS.test(flag) && !REACHES_OUT.test(flag)) continue;
    throw new InputError(
      `${file}: nothing was built, as the file asks for the compiler flag ${quote(words.join(' ').trim())}. ` +
        'Only -D, -U, -I, -include, -W, -O, -std and plain -f flags are taken from a file; ' +
        'if you trust its flags, give them yourself with --cflags',
    );
  }
}
