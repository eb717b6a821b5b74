// The instructions that clang emits for C: how long each is, and which of its operands are addresses.
import { InputError } from '../../io/errors.js';
import type { Reader } from './bytes.js';

export const enum Op {
  unreachable = 0x00,
  nop = 0x01,
  end = 0x0b,
  localGet = 0x20,
  localSet = 0x21,
  i32Const = 0x41,
  i64Const = 0x42,
  wrap = 0xa7,
  extendUnsigned = 0xad,
}

/** An `address` is an i64 before lowering and an i32 after it. So are the sizes of memories and tables. */
export type Operand = 'address' | 'i32' | 'i64' | 'f32' | 'f64';

export interface Shape {
  /** The operands from the first address up to the top of the stack. */
  operands?: Operand[];
  givesAddress?: boolean;
  /** An alignment and an offset follow, which `readInstruction` leaves unread. */
  hasOffset?: boolean;
}

const PLAIN: Shape = {};
const STORED: Operand[] = ['i32', 'i64', 'f32', 'f64', 'i32', 'i32', 'i64', 'i64', 'i64'];
/** Atomic instructions come in groups of seven widths. */
const ATOMIC: Operand[] = ['i32', 'i64', 'i32', 'i32', 'i64', 'i64', 'i64'];

function access(...values: Operand[]): Shape {
  return { operands: ['address', ...values], hasOffset: true };
}

function unknown(...codes: number[]): never {
  const name = codes.map((code) => `0x${code.toString(16)}`).join(' ');
  throw new InputError(
    `the compiler wrote the unknown instruction ${name}; --cflags must not turn on SIMD or exceptions`,
  );
}

function skip(reader: Reader, numbers: number, shape = PLAIN): Shape {
  while (numbers-- > 0) reader.unsigned();
  return shape;
}

function readAtomic(reader: Reader): Shape {
  const code = reader.unsigned();
  if (code === 0) return access('i32'); // notify
  if (code === 1) return access('i32', 'i64'); // wait32
  if (code === 2) return access('i64', 'i64'); // wait64
  if (code === 3) return skip(reader, 1); // fence
  if (code < 0x10 || code > 0x4e) return unknown(0xfe, code);
  const value = ATOMIC[(code - 0x10) % ATOMIC.length];
  if (code < 0x17) return access(); // loads
  return code < 0x48 ? access(value) : access(value, value); // stores and updates; compare and exchange
}

function readBulk(reader: Reader): Shape {
  const code = reader.unsigned();
  if (code <= 7) return PLAIN; // saturating conversions
  if (code === 8) return skip(reader, 2, { operands: ['address', 'i32', 'i32'] }); // memory.init
  if (code === 9) return skip(reader, 1); // data.drop
  if (code === 10) return skip(reader, 2, { operands: ['address', 'address', 'address'] }); // memory.copy
  if (code === 11) return skip(reader, 1, { operands: ['address', 'i32', 'address'] }); // memory.fill
  return unknown(0xfc, code);
}

export function readInstruction(reader: Reader, wideTables: boolean[]): Shape {
  const code = reader.byte();
  if (code >= 0x45 && code <= 0xc4) return PLAIN; // arithmetic, conversions and sign extension
  if (code >= 0x20 && code <= 0x24) return skip(reader, 1); // locals and globals
  if (code >= 0x28 && code <= 0x35) return access(); // loads
  if (code >= 0x36 && code <= 0x3e) return access(STORED[code - 0x36]);
  switch (code) {
    case 0x00: // unreachable
    case 0x01: // nop
    case 0x05: // else
    case 0x0b: // end
    case 0x0f: // return
    case 0x1a: // drop
    case 0x1b: // select
    case 0xd1: // ref.is_null
      return PLAIN;
    case 0x02: // block
    case 0x03: // loop
    case 0x04: // if
    case 0x0c: // br
    case 0x0d: // br_if
    case 0x10: // call
    case 0x12: // return_call
    case 0x41: // i32.const
    case 0x42: // i64.const
    case 0xd0: // ref.null
    case 0xd2: // ref.func
      return skip(reader, 1);
    case 0x0e: // br_table
      return skip(reader, reader.unsigned() + 1);
    case 0x1c: // select, with types
      return skip(reader, reader.unsigned());
    case 0x11: // call_indirect
    case 0x13: // return_call_indirect
      reader.unsigned();
      return wideTables[reader.unsigned()] ? { operands: ['address'] } : PLAIN;
    case 0x3f: // memory.size
      return skip(reader, 1, { givesAddress: true });
    case 0x43: // f32.const
    case 0x44: // f64.const
      reader.part(code === 0x43 ? 4 : 8);
      return PLAIN;
    case 0xfc:
      return readBulk(reader);
    case 0xfe:
      return readAtomic(reader);
    default:
      return unknown(code);
  }
}
