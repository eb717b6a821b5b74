// The adapters in c/adapters, which wrap upstream files. Each one's first comment lines say what it needs.
import { readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { InputError } from '../io/errors.js';
import { quote, suggest } from '../io/suggest.js';
import { ADAPTERS, cFilesIn } from './folders.js';

export interface Adapter {
  /** With no `c:` in front. */
  name: string;
  summary: string;
  file: string;
  /** Files of a kernel tree that are compiled beside it. */
  needs: string[];
  /** Files of a kernel tree that it includes. */
  includes: string[];
  /** Our headers that go in front of each of its files. */
  preludes: string[];
}

const DECLARATION = /^(needs|includes|prelude): *(.+)$/;

export function readAdapter(file: string): Adapter {
  const head = /^(?:\s*\/\/.*)*/.exec(readFileSync(file, 'utf8'))?.[0] ?? '';
  const lines = head.split('\n').map((line) => line.replace(/^\s*\/\//, '').trim());
  const declared = (word: string): string[] =>
    lines.map((line) => DECLARATION.exec(line)).flatMap((match) => (match?.[1] === word ? match[2] : []));
  return {
    name: basename(file, '.c'),
    summary: lines.find((line) => line && !DECLARATION.test(line) && !line.startsWith('SPDX-')) ?? '',
    file,
    needs: declared('needs'),
    includes: declared('includes'),
    preludes: declared('prelude').map((name) => join(ADAPTERS, name)),
  };
}

export function listAdapters(): { name: string; summary: string }[] {
  return cFilesIn(ADAPTERS)
    .map(readAdapter)
    .map(({ name, summary }) => ({ name, summary }));
}

export function findAdapter(name: string): Adapter {
  const files = cFilesIn(ADAPTERS);
  const file = files.find((each) => basename(each, '.c') === name);
  if (file) return readAdapter(file);
  const known = files.map((each) => `c:${basename(each, '.c')}`);
  throw new InputError(`there is no driver ${quote(`c:${name}`)}; ${suggest(`c:${name}`, known)}`);
}
