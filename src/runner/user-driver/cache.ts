// Keeps compiled files between commands, as loading the compiler takes longer than starting a machine.
import { createHash } from 'node:crypto';
import { lstatSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { CompiledFile } from '../../workers/loader/protocol.js';
import { VERSION } from '../io/version.js';
import { compile } from './compile.js';

const COMPILER = ['compile.js', 'scopes.js', 'private-state.js', 'printing.js', 'returns.js', 'default-export.js'].map(
  (file) => new URL(file, import.meta.url),
);

function hash(...parts: string[]): string {
  return createHash('sha256').update(JSON.stringify(parts)).digest('hex');
}

/** What is in the cache gets run, so it must be a folder that nobody else can write to. */
function privateFolder(): string {
  const user = process.getuid?.();
  const folder = join(tmpdir(), `mirrorlab-cache-${user ?? 'user'}`);
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  const { uid, mode } = lstatSync(folder);
  if (user !== undefined && (uid !== user || mode & 0o077)) throw new Error(`${folder} is not private`);
  return folder;
}

/** The cache only saves time, so any trouble with it counts as a miss. */
function attempt<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch {
    return undefined;
  }
}

export function compileCached(path: string, source: string): CompiledFile {
  const key = hash(VERSION, ...COMPILER.map((file) => readFileSync(file, 'utf8')), path, source);
  const entry = (): string => join(privateFolder(), `${hash(path).slice(0, 32)}.json`);
  const kept = attempt(() => JSON.parse(readFileSync(entry(), 'utf8')) as { key: string; file: CompiledFile });
  if (kept?.key === key) return kept.file;
  const file = compile(path, source);
  attempt(() => writeFileSync(entry(), JSON.stringify({ key, file })));
  return file;
}
