// This thread's instance of the module, and calling into it.
import { cpu } from '../../shared/actor/cpu.js';
import { CMemory } from '../../shared/base/c-layout.js';
import { Limit } from '../../shared/base/layout.js';
import { onNewRun } from '../../shared/sched/actors.js';
import { touchForeignMemory, WATCHED, withoutWatching } from '../../shared/watch/state.js';
import { cBytes, cWords, program, Table } from './memory.js';
import { explainThrow, notModelled } from './reports.js';

/** The runtime's ENTRY functions, by name. */
export type Entries = Record<string, (...args: (number | boolean)[]) => number>;
export type Imports = Record<string, (...args: never[]) => unknown>;

const SLOT_SIZE = (CMemory.heap - CMemory.stacks) / Limit.actors;
/** The parts of a slot that a run can have used: see c/runtime/task.c and access.c. */
const THREAD_SIZE = SLOT_SIZE / 4;
const STACK_SIZE = 40 * 1024;

let exports: WebAssembly.Exports;
let isReady = false;

onNewRun(() => (isReady = false));

function watchReturn(body: Imports[string]): Imports[string] {
  return (...args) => {
    const result = body(...args);
    touchForeignMemory();
    return result;
  };
}

export function instantiate(imports: Imports): void {
  const env: WebAssembly.ModuleImports = { memory: program.memory };
  for (const { name, kind } of WebAssembly.Module.imports(program.module)) {
    if (kind !== 'function') continue;
    const body = imports[name] ?? (() => notModelled(`${name}()`));
    env[name] = WATCHED ? watchReturn(body) : body;
  }
  ({ exports } = new WebAssembly.Instance(program.module, { env }));
}

/** For an entry that uses no stack. */
export function entries(): Entries {
  if (WATCHED) touchForeignMemory();
  return exports as Entries;
}

/** The last run may have been unwound through this stack. What a driver finds in it must not depend on that. */
function takeSlot(): void {
  const slot = CMemory.stacks + cpu.id * SLOT_SIZE;
  const top = slot + SLOT_SIZE;
  cWords.fill(0, slot >> 2, (slot + THREAD_SIZE) >> 2);
  cWords.fill(0, (top - STACK_SIZE) >> 2, top >> 2);
  cWords.fill(0, (CMemory.shadow + slot / 8) >> 2, (CMemory.shadow + top / 8) >> 2);
  (exports.__stack_pointer as WebAssembly.Global).value = BigInt(top);
  entries().enter_slot(slot);
  isReady = true;
}

export function inC<T>(call: (c: Entries) => T): T {
  if (!isReady) takeSlot();
  try {
    return call(entries());
  } catch (thrown) {
    return explainThrow(thrown);
  }
}

function saveData(end: number): void {
  inC((c) => {
    c.__wasm_call_ctors();
    c.mark_variables();
  });
  isReady = false;
  cBytes.copyWithin(CMemory.image, CMemory.data, end);
  cWords[Table.hasImage] = 1;
}

/** Gives the module's variables the values that they were loaded with. Only the leading thread is running. */
export function resetData(): void {
  const end = Number((exports.__data_end as WebAssembly.Global).value);
  if (cWords[Table.hasImage] === 0) withoutWatching(() => saveData(end));
  cBytes.copyWithin(CMemory.data, CMemory.image, CMemory.image + end - CMemory.data);
}
