// Finds a compiler and a linker: the system's if they are new enough, or else npm's.
import { spawnSync } from 'node:child_process';
import { realpathSync } from 'node:fs';
import { createRequire } from 'node:module';
import { basename, delimiter, dirname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { InputError } from '../io/errors.js';
import { attempt } from '../io/private-cache.js';
import { keep, recall, stamp } from './cache.js';
import { isFile, namesIn } from './folders.js';

export interface Compiler {
  /** Changes when either tool does. */
  id: string;
  /** Each is a program and its first arguments. */
  clang: string[];
  linker: string[];
}

const LEAST_VERSION = 19;
const NPM_PACKAGE = '@yowasp/clang';
const PROBE_MS = 30_000;

/** Asked once for each build of a tool, so that a cached start runs none. */
function answer(tool: string, flag: string): string {
  const key = ['answer', tool, flag, stamp(tool)];
  const kept = recall<string>(key);
  if (kept !== undefined) return kept;
  const { status, stdout } = spawnSync(tool, [flag], { encoding: 'utf8', timeout: PROBE_MS });
  return status === 0 ? keep(key, stdout) : '';
}

function versionOf(tool: string): number {
  return Number(/(?:clang version|LLD) (\d+)\./.exec(answer(tool, '--version'))?.[1] ?? 0);
}

function searchPath(): string[] {
  return (process.env.PATH ?? '')
    .split(delimiter)
    .filter(Boolean)
    .map((folder) => resolve(folder));
}

function onPath(name: string): string[] {
  return searchPath()
    .map((folder) => join(folder, name))
    .filter(isFile);
}

function compilesToWasm(clang: string): boolean {
  return versionOf(clang) >= LEAST_VERSION && answer(clang, '--print-targets').includes('wasm64');
}

function withLinker(clang: string): Compiler | undefined {
  const version = versionOf(clang);
  const linker = [join(dirname(realpathSync(clang)), 'wasm-ld'), ...onPath(`wasm-ld-${version}`), ...onPath('wasm-ld')]
    .filter(isFile)
    .find((each) => versionOf(each) >= version);
  if (!linker) return undefined;
  return { id: [clang, stamp(clang), linker, stamp(linker)].join(), clang: [clang], linker: [linker] };
}

function systemCompiler(): Compiler | undefined {
  const versions = searchPath()
    .flatMap(namesIn)
    .map((name) => Number(/^clang-(\d+)$/.exec(name)?.[1]))
    .filter((version) => version >= LEAST_VERSION)
    .sort((a, b) => b - a);
  for (const clang of ['clang', ...new Set(versions.map((version) => `clang-${version}`))].flatMap(onPath)) {
    const found = compilesToWasm(clang) && withLinker(clang);
    if (found) return found;
  }
  return undefined;
}

/** Beside mirrorlab, or in the project that the command is run in, or in the driver's. */
function npmCompiler(driver?: string): Compiler | undefined {
  const entry = [import.meta.url, resolve('package.json'), ...(driver ? [driver] : [])]
    .map((from) => attempt(() => createRequire(from).resolve(NPM_PACKAGE)))
    .find(Boolean);
  if (!entry) return undefined;
  // Optimising a compiler of 100 MB takes longer than one run of it can win back.
  const node = [process.execPath, '--liftoff-only', fileURLToPath(new URL('npm-tool.js', import.meta.url)), entry];
  return { id: [entry, stamp(entry)].join(), clang: [...node, 'clang'], linker: [...node, 'wasm-ld'] };
}

function forcedCompiler(choice: string, driver: string): Compiler {
  const refuse = (problem: string): never => {
    throw new InputError(`MIRRORLAB_CLANG is ${choice}, but ${problem}`);
  };
  if (choice === 'npm')
    return npmCompiler(driver) ?? refuse(`${NPM_PACKAGE} is not installed; run "npm install ${NPM_PACKAGE}"`);
  const clang =
    (basename(choice) === choice ? onPath(choice) : [resolve(choice)]).find(isFile) ??
    refuse('there is no such program');
  if (!compilesToWasm(clang)) refuse(`that is not clang ${LEAST_VERSION} or newer with the wasm64 target`);
  const version = versionOf(clang);
  return withLinker(clang) ?? refuse(`there is no wasm-ld as new as it; run "sudo apt install lld-${version}"`);
}

/** One message for all that is missing, so that nobody installs one thing only to be told of the next. */
export function missingTools({ headers }: { headers: boolean }): InputError {
  const compiler = !headers || !(process.env.MIRRORLAB_CLANG || (systemCompiler() ?? npmCompiler()));
  const rows = [
    compiler && [
      `clang and lld ${LEAST_VERSION} or newer`,
      `clang-${LEAST_VERSION} lld-${LEAST_VERSION}`,
      'clang lld',
      `"npm install ${NPM_PACKAGE}" gives a compiler on any system`,
    ],
    headers && [
      "the kernel's headers",
      'linux-headers-generic',
      'kernel-devel',
      '--headers DIR takes a configured kernel tree',
    ],
  ].filter((row) => row !== false);
  const column = (index: number, between: string): string => rows.map((row) => row[index]).join(between);
  return new InputError(
    `a C driver needs ${column(0, ', and ')}; run "sudo apt install ${column(1, ' ')}" ` +
      `(on Fedora, "sudo dnf install ${column(2, ' ')}"). Otherwise, ${column(3, ', and ')}`,
  );
}

export function findCompiler(driver: string): Compiler {
  const choice = process.env.MIRRORLAB_CLANG;
  const found = choice ? forcedCompiler(choice, driver) : (systemCompiler() ?? npmCompiler(driver));
  if (!found) throw missingTools({ headers: false });
  return found;
}
