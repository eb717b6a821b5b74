// Programs as flat numbers. Cloning many small objects from one thread to another takes longer than running them.
import { CPU_OPS, DEVICE_OPS, makeOp, type OpName, type Program, STRUCTURE_OPS } from './vocabulary.js';

export const OP_NAMES = [...STRUCTURE_OPS, ...Object.keys(CPU_OPS), ...Object.keys(DEVICE_OPS)] as OpName[];
export const OP_CODES = new Map(OP_NAMES.map((name, code) => [name, code]));

const NUMBERS_PER_OP = 6;

export interface PackedPrograms {
  programs: { name: string; length: number }[];
  /** An ioctl's `word` is its index here. */
  ioctls: string[];
  numbers: Float64Array;
}

export function packPrograms(programs: readonly Program[]): PackedPrograms {
  const numbers = new Float64Array(NUMBERS_PER_OP * programs.reduce((sum, { ops }) => sum + ops.length, 0));
  const ioctls: string[] = [];
  let at = 0;
  for (const { ops } of programs) {
    for (const op of ops) {
      numbers[at++] = OP_CODES.get(op.name) as number;
      numbers[at++] = op.dev;
      numbers[at++] = op.page;
      numbers[at++] = op.count;
      numbers[at++] = op.value;
      numbers[at++] = op.name === 'ioctl' ? ioctls.push(op.ioctl) - 1 : op.word;
    }
  }
  return { programs: programs.map(({ name, ops }) => ({ name, length: ops.length })), ioctls, numbers };
}

export function* unpackPrograms({ programs, ioctls, numbers }: PackedPrograms): Generator<Program> {
  let at = 0;
  // As small integers where they fit: a double in one operation would box that field in all of them.
  const next = (): number => {
    const number = numbers[at++];
    return (number | 0) === number ? number | 0 : number;
  };
  for (const { name, length } of programs) {
    const ops = [];
    for (let i = 0; i < length; i++) {
      const op = makeOp(OP_NAMES[next()], next(), next(), next(), next(), next());
      if (op.name === 'ioctl') op.ioctl = ioctls[op.word];
      ops.push(op);
    }
    yield { name, ops };
  }
}
