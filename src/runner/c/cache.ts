// Keeps what the tools made between commands. An entry is one file that is replaced whole, so builds may race.
import { createHash, randomUUID } from 'node:crypto';
import { readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { deserialize, serialize } from 'node:v8';
import { statOf } from '../io/files.js';
import { attempt, hash, privateFolder } from '../io/private-cache.js';
import { VERSION } from '../io/version.js';

const DIGEST_LENGTH = 64;

export function digest(bytes: Uint8Array): string {
  return createHash('sha256').update(bytes).digest('hex');
}

/** Changes whenever the file does, and costs no reading. */
export function stamp(path: string): string {
  const stats = statOf(path);
  return stats ? `${stats.ino} ${stats.size} ${stats.mtimeMs} ${stats.ctimeMs}` : 'missing';
}

function entry(key: string[]): string {
  return join(privateFolder(), `c-${hash(VERSION, ...key).slice(0, 32)}`);
}

export function recall<T>(key: string[]): T | undefined {
  return attempt(() => {
    const bytes = readFileSync(entry(key));
    const body = bytes.subarray(DIGEST_LENGTH);
    return bytes.toString('latin1', 0, DIGEST_LENGTH) === digest(body) ? (deserialize(body) as T) : undefined;
  });
}

export function keep<T>(key: string[], value: T): T {
  attempt(() => {
    const partial = `${entry(key)}.${randomUUID()}`;
    const body = serialize(value);
    try {
      writeFileSync(partial, Buffer.concat([Buffer.from(digest(body)), body]));
      renameSync(partial, entry(key));
    } finally {
      rmSync(partial, { force: true });
    }
  });
  return value;
}
