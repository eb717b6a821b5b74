// Finds a C driver's lines in a stack, where V8 gives each frame of the module as an offset in it.
import { pathToFileURL } from 'node:url';
import type { DriverFrame } from '../../shared/log/site.js';
import { program } from './memory.js';

const FRAME = /^\s*at (?:(?:\S*\.wasm\.)?(\S+) \()?wasm:\/\/.*:0x([\da-f]+)\)?$/;

const { files, offsets, fileOf, lines } = program.image;
const urls = files.map((file) => pathToFileURL(file).href);

function rowAt(offset: number): number {
  let [low, high] = [-1, offsets.length];
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    if (offsets[middle] <= offset) low = middle;
    else high = middle;
  }
  return low;
}

export function frameIn(line: string): DriverFrame | undefined {
  const [, name = '', offset] = FRAME.exec(line) ?? [];
  const row = offset === undefined ? -1 : rowAt(parseInt(offset, 16));
  return row < 0 || fileOf[row] < 0 ? undefined : { name, location: `${urls[fileOf[row]]}:${lines[row]}:0` };
}

/** Where the module was when it trapped. */
export function trapOffset(stack: string): number {
  return parseInt(FRAME.exec(stack.split('\n')[1] ?? '')?.[2] ?? '', 16);
}
