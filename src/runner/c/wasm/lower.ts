// Turns a module for 64-bit memory into one for 32-bit memory, which every Node loads. Kernel C needs a 64-bit
// `long`, so pointers stay 64 bits wide, and each is cut only where it is used.
import { Reader, Writer } from './bytes.js';
import { Op, type Operand, readInstruction } from './instructions.js';
import { HEADER_BYTES, LIMITS_ARE_64_BIT, SectionId, type WasmModule } from './module.js';

export interface Lowered {
  wasm: Uint8Array;
  /** For the old offset of each instruction, and of the start and end of each body, the new one. Zero elsewhere. */
  moved: Uint32Array;
  /** The new offset of each `unreachable` that follows three `nop`s. */
  asmTraps: number[];
}

const ASM_NOPS = 3;
const LARGEST_OFFSET = 2 ** 32 - 1;

/** Each function gains these locals, to hold the operands that lie on top of an address: two i32, two i64, f32, f64. */
const SCRATCH_GROUPS = [
  [2, 0x7f],
  [2, 0x7e],
  [1, 0x7d],
  [1, 0x7c],
];
const FIRST_SCRATCH: Record<Operand, number> = { address: 0, i32: 0, i64: 2, f32: 4, f64: 5 };

function narrowOperands(out: Writer, operands: Operand[], scratch: number): void {
  const local = (op: Op, index: number): void => {
    out.byte(op);
    out.unsigned(scratch + FIRST_SCRATCH[operands[index]] + index - 1);
  };
  for (let index = operands.length - 1; index >= 0; index--) {
    if (operands[index] === 'address') out.byte(Op.wrap);
    if (index > 0) local(Op.localSet, index);
  }
  for (let index = 1; index < operands.length; index++) local(Op.localGet, index);
}

/** Gives the index of the first scratch local. */
function lowerLocals(body: Reader, out: Writer, parameters: number): number {
  const groups = body.vector(() => [body.unsigned(), body.byte()]);
  out.unsigned(groups.length + SCRATCH_GROUPS.length);
  for (const [count, type] of [...groups, ...SCRATCH_GROUPS]) {
    out.unsigned(count);
    out.byte(type);
  }
  return groups.reduce((sum, [count]) => sum + count, parameters);
}

export function lower(module: WasmModule): Lowered {
  const bytes = Uint8Array.from(module.bytes);
  for (const at of module.limitsAt) bytes[at] &= ~LIMITS_ARE_64_BIT;
  for (const at of module.placesAt) bytes[at] = Op.i32Const;

  const out = new Writer();
  const moved = new Uint32Array(bytes.length + 1);
  const asmTraps: number[] = [];

  function lowerBody(body: Reader, parameters: number): void {
    moved[body.at] = out.length;
    const scratch = lowerLocals(body, out, parameters);
    for (let nops = 0; !body.done;) {
      const start = body.at;
      const op: Op = bytes[start];
      moved[start] = out.length;
      if (op === Op.unreachable && nops >= ASM_NOPS) asmTraps.push(out.length);
      nops = op === Op.nop ? nops + 1 : 0;

      const { operands, hasOffset, givesAddress } = readInstruction(body, module.wideTables);
      if (operands) narrowOperands(out, operands, scratch);
      out.copy(bytes, start, body.at);
      if (hasOffset) {
        out.unsigned(body.unsigned());
        // A constant pointer, such as a list's poison, is all offset. It must stay out of bounds.
        out.unsigned(Math.min(body.unsigned(), LARGEST_OFFSET));
      }
      if (givesAddress) out.byte(Op.extendUnsigned);
    }
    moved[body.end] = out.length;
  }

  function lowerCode(code: Reader): void {
    out.unsigned(code.unsigned());
    for (const parameters of module.parameterCounts) out.sized(() => lowerBody(code.part(code.unsigned()), parameters));
  }

  out.copy(bytes, 0, HEADER_BYTES);
  for (const { id, name, start, end } of module.sections) {
    if (id === SectionId.custom && name !== 'name') continue;
    out.byte(id);
    out.sized(() => (id === SectionId.code ? lowerCode(new Reader(bytes, start, end)) : out.copy(bytes, start, end)));
  }
  return { wasm: out.finish(), moved, asmTraps };
}
