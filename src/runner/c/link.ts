// Links the objects, and says what is wrong in the user's terms.
import { CMemory } from '../../shared/base/c-layout.js';
import { InputError } from '../io/errors.js';
import type { Compiler } from './compiler.js';
import { runTool } from './run-tool.js';

export interface NamedObject {
  /** What a message calls it. */
  name: string;
  object: Uint8Array;
}

const OUTPUT = 'driver.wasm';

export const LINK_FLAGS = [
  ...['-mwasm64', '--no-entry', '--gc-sections', '--import-undefined', '--no-demangle', '--error-limit=0'],
  ...['--import-memory', '--shared-memory', `--initial-memory=${CMemory.end}`, `--max-memory=${CMemory.end}`],
  ...[`--global-base=${CMemory.data}`, '--export-table'],
  ...['__stack_pointer', '__wasm_call_ctors', '__data_end'].map((symbol) => `--export=${symbol}`),
];

export function tooMuchData(): InputError {
  return new InputError(
    `the driver's variables take more than the limit of ${CMemory.stacks >> 20} MiB; allocate the large ones`,
  );
}

/** Gives the module, or else the variables that are used and that nothing defines. Undefined functions are imported. */
export async function link(
  objects: NamedObject[],
  compiler: Compiler,
): Promise<{ wasm?: Uint8Array; variables: string[] }> {
  const inputs = Object.fromEntries(objects.map(({ object }, index) => [`input-${index}.o`, object]));
  const { stderr, made } = await runTool(
    [...compiler.linker, ...LINK_FLAGS, ...Object.keys(inputs), '-o', OUTPUT],
    inputs,
    OUTPUT,
  );
  const said = stderr.replace(/input-(\d+)\.o/g, (_, index: string) => objects[Number(index)].name).trimEnd();

  // To the linker this is only a warning, and the call becomes a trap.
  const mismatch = /function signature mismatch: (.+)((?:\n>>> .*)*)/.exec(said);
  if (mismatch)
    throw new InputError(`${mismatch[1]}() has different types in two files; make them agree${mismatch[2]}`);
  if (made) return { wasm: made, variables: [] };
  if (/(initial|maximum) memory too small/.test(said)) throw tooMuchData();

  const undefinedSymbol = /: undefined symbol: ([^\s]+?)\.?(?: |$)/;
  const lines = said.split('\n');
  const others = lines.filter((line) => !undefinedSymbol.test(line));
  if (others.length === lines.length || others.some((line) => line.includes('error: ')))
    throw new InputError(others.join('\n'));
  return { variables: [...new Set(lines.flatMap((line) => undefinedSymbol.exec(line)?.[1] ?? []))].sort() };
}
