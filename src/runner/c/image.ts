// From the linker's output to what the threads load.
import type { CImage } from '../../shared/base/c-image.js';
import { CMemory } from '../../shared/base/c-layout.js';
import { InputError } from '../io/errors.js';
import { tooMuchData } from './link.js';
import { lineTable } from './wasm/line-table.js';
import { lower } from './wasm/lower.js';
import { WasmModule } from './wasm/module.js';

const BRIDGE_PREFIX = 'ml_';

export function makeImage(linked: Uint8Array, userFiles: string[], variables: string[]): CImage {
  const module = new WasmModule(linked);
  if ((module.exportedConstant('__data_end') ?? 0) > CMemory.stacks) throw tooMuchData();
  const names = module.functionNames();
  for (const name of names.values()) {
    // Clang's stand-in for a call that WebAssembly cannot make, which only traps.
    const miscast = /^(?:\.L)?(.+)_bitcast_invalid/.exec(name)?.[1];
    if (miscast) throw new InputError(`${miscast}() is called through a cast to another type; make the types agree`);
  }
  const { wasm, moved, asmTraps } = lower(module);
  return {
    wasm,
    ...lineTable(module, moved, userFiles),
    pointerNames: Array.from(module.slots, (index) => (index === undefined ? '' : (names.get(index) ?? ''))),
    asmTraps,
    unmodelled: [...module.importedFunctions.filter((name) => !name.startsWith(BRIDGE_PREFIX)), ...variables].sort(),
  };
}
