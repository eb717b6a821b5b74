// An operation as four numbers, for the actor's record and the trace.
import { asDriver } from '../../shared/driver/current.js';
import type { AnyDriver } from '../../shared/driver/define.js';
import { CPU_OPS, DEVICE_OPS, makeOp, type Op, type OpName, STRUCTURE_OPS } from './vocabulary.js';

const NAMES = [...STRUCTURE_OPS, ...Object.keys(CPU_OPS), ...Object.keys(DEVICE_OPS)] as OpName[];
const CODES = new Map(NAMES.map((name, code) => [name, code]));

export function ioctlNames(): string[] {
  return Object.keys(asDriver<AnyDriver>().ioctls ?? {});
}

/** Programs may write it in any letter case. */
export function ioctlIndex(name: string): number {
  return ioctlNames().findIndex((candidate) => candidate.toLowerCase() === name.toLowerCase());
}

/** name | device + 1 << 8 | word << 16; the page, count and value go beside it. */
export function opCode(op: Op): number {
  const word = op.name === 'ioctl' ? ioctlIndex(op.ioctl) : op.word;
  return (CODES.get(op.name) as number) | ((op.dev + 1) << 8) | (word << 16);
}

export function decodeOp([code, page, count, value]: readonly number[]): Op {
  const op = makeOp(NAMES[code & 255], ((code >> 8) & 255) - 1, page, count, value, code >> 16);
  if (op.name === 'ioctl') op.ioctl = ioctlNames()[op.word] ?? '?';
  return op;
}
