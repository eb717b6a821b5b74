// A C driver's memory, which every thread's instance shares. An address here is a byte's.
import { workerData } from 'node:worker_threads';
import type { CProgram } from '../../shared/base/c-image.js';
import { CMemory } from '../../shared/base/c-layout.js';

export const program = (workerData as { c: CProgram }).c;

const { buffer } = program.memory;
export const cBytes = Buffer.from(buffer);
export const cWords = new Int32Array(buffer);
export const cDoubles = new Float64Array(buffer);

const MIB = 1 << 20;
const MAX_TEXT = 4096;

/** The bridge's own tables, as indexes of `cWords`. They last from run to run. */
export const Table = {
  /** Set once the data has been saved as it was loaded. */
  hasImage: CMemory.bridge >> 2,
  /** Each of these three starts with its length. */
  classes: (CMemory.bridge >> 2) + 16,
  variables: (CMemory.bridge + MIB) >> 2,
  backedPlaces: (CMemory.bridge + 2 * MIB) >> 2,
  /** For each page that a driver can register, the frame behind it. */
  frames: (CMemory.bridge + 4 * MIB) >> 2,
} as const;

export const TABLE_WORDS = MIB >> 2;

/** The string at an address, or '' for null. */
export function textAt(at: number): string {
  if (at <= 0 || at >= CMemory.objects) return '';
  const text = cBytes.subarray(at, at + MAX_TEXT);
  return text.toString('utf8', 0, text.includes(0) ? text.indexOf(0) : MAX_TEXT);
}

/** The low word of each of these longs. */
export function readLongs(at: number, count: number): number[] {
  const values: number[] = [];
  for (let word = at >> 2; count-- > 0; word += 2) values.push(cWords[word]);
  return values;
}

const halves = new Int32Array(2);
const whole = new Float64Array(halves.buffer);

/** In one store, since another thread may be reading it. No value that the bridge writes has the bits of a NaN. */
export function writeLong(at: number, low: number, high: number = 0): void {
  halves[0] = low;
  halves[1] = high;
  cDoubles[at >> 3] = whole[0];
}

export interface Variable {
  at: number;
  size: number;
  /** One that is static in a function is called function.name. */
  name: string;
}

export function addVariable(at: number, size: number, name: number): void {
  if (3 * cWords[Table.variables] + 4 < TABLE_WORDS)
    cWords.set([at, size, name], Table.variables + 1 + 3 * cWords[Table.variables]++);
}

/** The last of the driver's variables that starts at or before the address. */
export function variableBefore(address: number): Variable | undefined {
  let best = 0;
  for (let i = 0, entry = Table.variables + 1; i < cWords[Table.variables]; i++, entry += 3)
    if (cWords[entry] <= address && (best === 0 || cWords[entry] > cWords[best])) best = entry;
  return best === 0 ? undefined : { at: cWords[best], size: cWords[best + 1], name: textAt(cWords[best + 2]) };
}
