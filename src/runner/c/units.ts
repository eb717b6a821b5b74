// What is compiled, and with which flags.
import { basename, join } from 'node:path';
import { CMemory } from '../../shared/base/c-layout.js';
import { ADAPTERS, cFilesIn, INCLUDE, OVERLAY, OWN_C, RUNTIME } from './folders.js';
import type { CPlan } from './plan.js';
import { configFlags } from './user-flags.js';

export interface Unit {
  /** An absolute path, or the name to give `text`. */
  file: string;
  text?: string;
  flags: string[];
  /** For a file of the driver's: its number, what is not its own, and the flags that turn its IR into an object. */
  probed?: { index: number; foreign: string[]; flags: string[] };
}

const UNMODELLED_VARIABLE_BYTES = 4096;

const TARGET = ['--target=wasm64', '-matomics', '-mbulk-memory', '-nostdinc', '-ffreestanding'];

const AS_KBUILD = [
  ...['-D__KERNEL__', '-D__linux__', '-DCC_USING_FENTRY', '-DMODULE', '-std=gnu11', '-fshort-wchar', '-funsigned-char'],
  ...['-fno-strict-aliasing', '-fno-strict-overflow', '-fno-delete-null-pointer-checks', '-fno-common'],
  '-Wno-everything',
  ...[
    'implicit-function-declaration',
    'implicit-int',
    'int-conversion',
    'incompatible-pointer-types',
    'incompatible-function-pointer-types',
    'return-type',
  ].map((warning) => `-Werror=${warning}`),
  // Losing a const is only a warning to gcc, though clang counts it among the incompatible pointers.
  '-Wno-incompatible-pointer-types-discards-qualifiers',
];

/** These follow the user's flags, as no other kind of debug information can be read. */
const LINES = ['-gline-tables-only', '-gdwarf-4', '-gcolumn-info', '-fdebug-compilation-dir=/'];

function llvm(...options: string[]): string[] {
  return options.flatMap((option) => ['-mllvm', option]);
}

/** Each call keeps its frame, and two alike on different lines are not made into one that has no line. */
const AS_WRITTEN = [
  '-O1',
  '-fno-inline',
  '-fno-optimize-sibling-calls',
  ...llvm('-hoist-common-insts=0', '-sink-common-insts=0', '-enable-tail-merge=0'),
];

/** A call before each load and store, and at the start of each function. The runtime defines what is called. */
const HOOKS = [
  ...['-Xclang', '-fsanitize=kernel-address', '-Xclang', '-fsanitize-recover=kernel-address'],
  ...llvm('-asan-instrumentation-with-call-threshold=0', `-asan-mapping-offset=${CMemory.shadow}`),
  ...llvm('-asan-stack=1', '-asan-globals=1', '-asan-opt=0'),
  '-finstrument-function-entry-bare',
];

/** The quick instruction selector of -O0 would drop the probes, as they write nothing. */
const FROM_IR = ['-Qunused-arguments', ...llvm('-fast-isel=0')];

function identifier(file: string): string {
  return basename(file, '.c').replace(/\W/g, '_');
}

function kernelFlags(
  { headers }: CPlan,
  module: string,
  file: string,
  before: string[] = [],
  after: string[] = [],
): string[] {
  return [
    ...TARGET,
    ...AS_KBUILD,
    ...[OVERLAY, INCLUDE, ...before, ...headers.includes, ...after].flatMap((folder) => ['-I', folder]),
    ...['-include', join(OVERLAY, 'prelude.h')],
    `-DML_LINUX_VERSION=${headers.version}`,
    ...[`-DKBUILD_MODNAME="${module}"`, `-DKBUILD_MODFILE="${module}"`, `-DKBUILD_BASENAME="${file}"`],
  ];
}

export function driverUnits(plan: CPlan): Unit[] {
  const { files, before, after, preludes, cflags } = plan;
  const generating = [...AS_WRITTEN, ...HOOKS, ...cflags, ...LINES];
  const treeHeaders = after.filter((folder) => basename(folder) === 'include');
  const foreign = [OVERLAY, INCLUDE, RUNTIME, ADAPTERS, ...plan.headers.includes, ...treeHeaders];
  return files.map((file, index) => ({
    file,
    flags: [
      ...kernelFlags(plan, identifier(files[0]), identifier(file), before, after),
      ...preludes.flatMap((prelude) => ['-include', prelude]),
      ...generating,
    ],
    probed: { index, foreign, flags: [...TARGET, ...AS_KBUILD, ...generating, ...FROM_IR] },
  }));
}

/** One unit, since most of the time goes on reading the kernel's headers. */
export function runtimeUnit(plan: CPlan): Unit {
  return {
    file: 'runtime.c',
    text: cFilesIn(RUNTIME)
      .map((file) => `#include "runtime/${basename(file)}"\n`)
      .join(''),
    flags: [
      ...kernelFlags(plan, 'mirrorlab', 'runtime'),
      ...['-iquote', OWN_C, '-O2'],
      ...LINES,
      ...Object.entries(CMemory).map(([name, address]) => `-DML_${name.toUpperCase()}=${address}`),
      ...configFlags(plan.cflags),
    ],
  };
}

/** Room for the variables that nothing defines, and the table by which the runtime knows them. */
export function variablesUnit(names: string[]): Unit {
  const quoted = names.map((name) => JSON.stringify(name));
  const text = [
    ...quoted.map((name, index) => `_Alignas(64) char v${index}[${UNMODELLED_VARIABLE_BYTES}] __asm__(${name});`),
    'const struct { void *at; const char *name; } ml_unmodelled_variables[] = {',
    ...quoted.map((name, index) => `{ v${index}, ${name} },`),
    '{ 0, 0 } };\n',
  ].join('\n');
  return { file: 'unmodelled.c', text, flags: TARGET };
}
