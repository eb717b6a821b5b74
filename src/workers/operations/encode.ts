// An operation as four numbers, for the actor's record and the trace.
import { asDriver } from '../../shared/actor/running-driver.js';
import type { AnyDriver } from '../../shared/framework/driver.js';
import { OP_CODES, OP_NAMES } from '../program/packed.js';
import { makeOp, type Op } from '../program/vocabulary.js';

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
  return (OP_CODES.get(op.name) as number) | ((op.dev + 1) << 8) | (word << 16);
}

export function decodeOp([code, page, count, value]: readonly number[]): Op {
  const op = makeOp(OP_NAMES[code & 255], ((code >> 8) & 255) - 1, page, count, value, code >> 16);
  if (op.name === 'ioctl') op.ioctl = ioctlNames()[op.word] ?? '?';
  return op;
}
