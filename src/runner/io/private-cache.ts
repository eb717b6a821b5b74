// What the caches of compiled drivers share.
import { createHash } from 'node:crypto';
import { lstatSync, mkdirSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

export function hash(...parts: string[]): string {
  return createHash('sha256').update(JSON.stringify(parts)).digest('hex');
}

/** What is in the cache gets run, so it must be a folder that nobody else can write to. */
export function privateFolder(): string {
  const user = process.getuid?.();
  const folder = join(tmpdir(), `mirrorlab-cache-${user ?? 'user'}`);
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  const { uid, mode } = lstatSync(folder);
  if (user !== undefined && (uid !== user || mode & 0o077)) throw new Error(`${folder} is not private`);
  return folder;
}

/** The cache only saves time, so any trouble with it counts as a miss. */
export function attempt<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch {
    return undefined;
  }
}
