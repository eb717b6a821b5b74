// The one place where users' text files are read and decoded.
import { isUtf8 } from 'node:buffer';
import { closeSync, openSync, readSync, statSync } from 'node:fs';
import { fileProblem, InputError } from './errors.js';
import { LIMITS } from './limits.js';

const BLOCK = 1 << 20;

function encodingOf(data: Uint8Array): string | undefined {
  if (data[0] === 0xff && data[1] === 0xfe) return 'utf-16le';
  if (data[0] === 0xfe && data[1] === 0xff) return 'utf-16be';
  // With no mark, UTF-16 shows in the zero beside its first character.
  if (data.length % 2 === 0 && (data[0] === 0) !== (data[1] === 0)) return data[0] === 0 ? 'utf-16be' : 'utf-16le';
  return undefined;
}

export function decodeText(data: Uint8Array): string {
  const encoding = encodingOf(data);
  if (encoding || isUtf8(data)) return new TextDecoder(encoding).decode(data);
  // Only spaces, names and comments can be outside ASCII, so the exact code page changes no meaning.
  // Each stretch is judged by itself, as a file that two editors have saved may mix it with UTF-8.
  return Buffer.from(data)
    .toString('latin1')
    .replace(/[\x80-\xff]+/g, (stretch) => {
      const bytes = Buffer.from(stretch, 'latin1');
      return isUtf8(bytes) ? bytes.toString() : stretch;
    })
    .replace(/^\ufeff/, '');
}

/** In blocks, since a pipe has no size to ask for. */
function readBounded(path: string): Buffer | undefined {
  if (statSync(path).size > LIMITS.fileBytes) return undefined;
  const descriptor = openSync(path, 'r');
  try {
    const blocks: Buffer[] = [];
    for (let total = 0; total <= LIMITS.fileBytes;) {
      const block = Buffer.allocUnsafe(BLOCK);
      const length = readSync(descriptor, block);
      if (length === 0) return Buffer.concat(blocks);
      blocks.push(block.subarray(0, length));
      total += length;
    }
    return undefined;
  } finally {
    closeSync(descriptor);
  }
}

export function readText(path: string): string {
  let data: Buffer | undefined;
  try {
    data = readBounded(path);
  } catch (cause) {
    throw fileProblem(path, cause);
  }
  if (!data)
    throw new InputError(`${path}: the file is larger than the limit of ${LIMITS.fileBytes >> 20} MiB; split it`);
  return decodeText(data);
}
