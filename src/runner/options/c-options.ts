// The options that say how a C driver is built.
import { split } from 'shlex';
import { mapPaths as mapFlagPaths } from '../c/user-flags.js';
import { InputError } from '../io/errors.js';
import { statOf } from '../io/files.js';
import { quote } from '../io/suggest.js';
import { shellWord } from '../io/text.js';
import { DEFAULT_DRIVER, isCDriver } from './drivers.js';

export interface COptions {
  /** More C files, or folders of them. For `c:NAME`, a kernel tree or a flat folder with the file that it wraps. */
  source?: string | string[];
  /** For the compiler: a string is split as a shell would, and an array has one argument in each item. */
  cflags?: string | string[];
  /** A distribution's header package or a configured kernel tree. The default is the newest installed. */
  headers?: string;
}

/** The same, checked. */
export interface CInputs {
  source: string[];
  cflags: string[];
  headers?: string;
}

const C_KEYS = ['source', 'cflags', 'headers'] as const;

export function splitFlags(text: string): string[] {
  try {
    return split(text);
  } catch (cause) {
    throw new InputError(`--cflags ${quote(text)} ends inside a quote or after a backslash`, { cause });
  }
}

function listOf(key: string, value: unknown): string[] {
  const list: unknown[] = Array.isArray(value) ? value : [value];
  if (list.every((item): item is string => typeof item === 'string')) return list;
  throw new InputError(`${key} must be a string or an array of strings`);
}

export function cInputsOf({ source = [], cflags = [], headers }: COptions): CInputs {
  if (headers !== undefined && typeof headers !== 'string') throw new InputError('headers must be a string');
  const paths = listOf('source', source);
  if (paths.includes('') || headers === '')
    throw new InputError(`--${headers === '' ? 'headers' : 'source'} needs a path, and this one is empty`);
  return { source: paths, cflags: typeof cflags === 'string' ? splitFlags(cflags) : listOf('cflags', cflags), headers };
}

/** The flag of one that was given, if any was. */
export function givenCFlag(options: COptions): string | undefined {
  const key = C_KEYS.find((candidate) => options[candidate] !== undefined);
  return key && `--${key}`;
}

/** They are for the C drivers among several, so there must be one. */
export function assertCOptionsUsed(options: COptions, drivers: readonly string[] = [DEFAULT_DRIVER]): void {
  const flag = givenCFlag(options);
  if (flag === undefined || drivers.some(isCDriver)) return;
  const others = drivers.length === 0 ? '' : `, and ${drivers.join(', ')} ${drivers.length > 1 ? 'are' : 'is'} not one`;
  throw new InputError(`${flag} is only for a C driver (--driver ./file.c or c:NAME)${others}`);
}

/** Rewrites every path. In a flag, a name that `isPath` denies is one for the compiler to look up, and stays. */
export function mapPaths(
  { source, cflags, headers }: CInputs,
  rewrite: (path: string) => string,
  isPath: (name: string) => boolean = (name) => statOf(name) !== undefined,
): CInputs {
  return {
    source: source.map((path) => rewrite(path)),
    cflags: mapFlagPaths(cflags, (name) => (isPath(name) ? rewrite(name) : name)),
    ...(headers !== undefined && { headers: rewrite(headers) }),
  };
}

/** As they would be typed. */
export function flagsOfC({ source, cflags, headers }: CInputs): string[] {
  return [
    ...source.map((path) => `--source ${shellWord(path)}`),
    ...(cflags.length > 0 ? [`--cflags ${shellWord(cflags.map(shellWord).join(' '))}`] : []),
    ...(headers === undefined ? [] : [`--headers ${shellWord(headers)}`]),
  ];
}
