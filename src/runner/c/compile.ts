// Compiles one unit, unless nothing that it read last time has changed.
import { readFileSync } from 'node:fs';
import { dirname, join, resolve, sep } from 'node:path';
import { InputError } from '../io/errors.js';
import { statOf } from '../io/files.js';
import { attempt, hash } from '../io/private-cache.js';
import { readablePath } from '../io/sites.js';
import { digest, keep, recall, stamp } from './cache.js';
import type { Compiler } from './compiler.js';
import { isFile, isInside, namesIn } from './folders.js';
import type { KernelHeaders } from './headers.js';
import { markProbes, type UnitProbes } from './probes.js';
import { runTool, type ToolResult } from './run-tool.js';
import type { Unit } from './units.js';
import { includeFolders } from './user-flags.js';

export interface Compiled {
  object: Uint8Array;
  /** The digest of each file that was read, apart from the kernel's headers. */
  texts: Map<string, string>;
  /** One digest for the texts of those headers. */
  kernel: string;
  probes?: UnitProbes;
}

interface Entry {
  object: Uint8Array;
  probes?: UnitProbes;
  kernel: string;
  read: string[];
  state: string;
}

const OBJECT = 'unit.o';
const IR = 'unit.ll';
const NAMED = '-fno-discard-value-names';
const AS_IR = ['-S', '-emit-llvm', '-Xclang', '-disable-llvm-passes', NAMED];
const PROBING_CODE = ['ir.js', 'probes.js'].map((file) => new URL(file, import.meta.url));

/** The rule for make that -MD writes cannot spell every path, and this list on standard output can. */
const LIST_HEADERS = ['-Xclang', '--show-includes', '-Xclang', '-sys-header-deps'];

function listedHeaders(list: string): string[] {
  return [...list.matchAll(/^Note: including file: +(\/.*)$/gm)].map(([, path]) => resolve(path));
}

/** The files in `folders` that an #include of one of those read could also mean. A new one may hide the old. */
function namesakes(read: string[], searched: string[], folders: string[]): string[] {
  const names = searched.flatMap((folder) =>
    read.filter((path) => isInside(path, folder)).map((path) => path.slice(folder.length + 1)),
  );
  return [...new Set(folders)].flatMap((folder) => {
    const present = new Set(namesIn(folder));
    return names
      .filter((name) => present.has(name.split(sep, 1)[0]))
      .map((name) => join(folder, name))
      .filter(isFile);
  });
}

const digestOf = (path: string): string => attempt(() => digest(readFileSync(path))) ?? 'missing';

function survey(read: string[], unit: Unit, headers: KernelHeaders): { texts: Compiled['texts']; state: string } {
  const isKernels = (path: string): boolean => headers.includes.some((folder) => isInside(path, folder));
  const others = read.filter((path) => !isKernels(path));
  const texts = new Map(others.map((path) => [path, digestOf(path)]));
  const searched = includeFolders(unit.flags);
  const open = [
    ...searched.filter((folder) => !headers.includes.includes(folder)),
    ...others.map((path) => dirname(path)),
  ];
  return {
    texts,
    state: hash(...read.map((path) => texts.get(path) ?? stamp(path)), ...namesakes(read, searched, open)),
  };
}

function runCompiler(
  { file, text, flags }: Unit,
  { clang }: Compiler,
  output: string,
  more: string[] = [],
): Promise<ToolResult> {
  const command = [...clang, '-c', file, '-o', output, ...LIST_HEADERS, ...flags, ...more];
  return runTool(command, text === undefined ? {} : { [file]: text }, output);
}

/** Stops at the IR, to put the probes in. */
async function compileProbed(unit: Unit, compiler: Compiler): Promise<ToolResult & { probes?: UnitProbes }> {
  if (!unit.probed) return runCompiler(unit, compiler, OBJECT);
  const { index, foreign, flags } = unit.probed;
  const front = await runCompiler(unit, compiler, IR, AS_IR);
  if (!front.made) return front;
  const own = [unit.file, ...listedHeaders(front.stdout)].filter(
    (path) => !foreign.some((folder) => isInside(path, folder)),
  );
  const texts = new Map(own.map((path) => [path, attempt(() => readFileSync(path, 'latin1').split(/\r\n?|\n/))]));
  const { ir, ...probes } = markProbes(front.made.toString('latin1'), index, (path) => texts.get(path));
  const command = [...compiler.clang, '-c', IR, '-o', OBJECT, ...flags, NAMED];
  const back = await runTool(command, { [IR]: Buffer.from(ir, 'latin1') }, OBJECT);
  if (back.made) return { ...front, made: back.made, probes };
  // What only the optimiser finds, such as a BUILD_BUG_ON(), is told with its line only when the C is at hand.
  const direct = await runCompiler(unit, compiler, OBJECT);
  return direct.made ? back : direct;
}

export async function compile(unit: Unit, compiler: Compiler, headers: KernelHeaders): Promise<Compiled> {
  const { file, text, flags, probed } = unit;
  const probing = probed ? [JSON.stringify(probed), ...PROBING_CODE.map((url) => digest(readFileSync(url)))] : [];
  const key = ['unit', compiler.id, text ?? '', ...compiler.clang, file, ...flags, ...probing];
  const kept = recall<Entry>(key);
  if (kept) {
    const { texts, state } = survey(kept.read, unit, headers);
    if (state === kept.state) return { object: kept.object, kernel: kept.kernel, probes: kept.probes, texts };
  }

  const started = Date.now();
  const { stdout, stderr, made: object, probes } = await compileProbed(unit, compiler);
  if (!object) throw new InputError(compileError(unit, stderr, headers));
  const read = [...new Set([...(text === undefined ? [file] : []), ...listedHeaders(stdout)])];
  const { texts, state } = survey(read, unit, headers);
  const kernel = hash(
    ...read
      .filter((path) => !texts.has(path))
      .map(digestOf)
      .sort(),
  );
  // A file that was saved meanwhile may not be the one that the compiler saw.
  if (read.every((path) => (statOf(path)?.ctimeMs ?? Infinity) < started + 1))
    keep<Entry>(key, { object, kernel, probes, read, state });
  return { object, kernel, probes, texts };
}

function compileError({ text }: Unit, messages: string, { release }: KernelHeaders): string {
  const said = messages
    .replace(
      /^(In file included from )?(\/.*?)(?=:\d+:)/gm,
      (_, lead = '', path: string) => `${lead}${readablePath(path)}`,
    )
    .trimEnd();
  return text === undefined
    ? said
    : `mirrorlab's C runtime does not compile with the headers of Linux ${release}:\n${said}`;
}
