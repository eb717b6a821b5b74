// Keeps compiled files between commands, as loading the compiler takes longer than starting a machine.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { CompiledFile } from '../../workers/loader/protocol.js';
import { attempt, hash, privateFolder } from '../io/private-cache.js';
import { VERSION } from '../io/version.js';
import { compile } from './compile.js';

const COMPILER = [
  'compile',
  'scopes',
  'private-state',
  'printing',
  'probes',
  'returns',
  'insertions',
  'default-export',
].map((name) => new URL(`${name}.js`, import.meta.url));

export function compileCached(path: string, source: string): CompiledFile {
  const key = hash(VERSION, ...COMPILER.map((file) => readFileSync(file, 'utf8')), path, source);
  const entry = (): string => join(privateFolder(), `${hash(path).slice(0, 32)}.json`);
  const kept = attempt(() => JSON.parse(readFileSync(entry(), 'utf8')) as { key: string; file: CompiledFile });
  if (kept?.key === key) return kept.file;
  const file = compile(path, source);
  attempt(() => writeFileSync(entry(), JSON.stringify({ key, file })));
  return file;
}
