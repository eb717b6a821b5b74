// For the tests that carry a C driver through the commands.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { ROOT } from '../helpers.js';

const RETRY = 'if (mmu_interval_read_retry(';
const BEGIN = 'range.notifier_seq = mmu_interval_read_begin(';

export function replaced(text, from, to) {
  expect(text).toContain(from);
  return text.replace(from, () => to);
}

/** The same lines, but the fault maps what it found unless `checks`, a C expression, is true. */
export const withoutRetry = (text, checks = '0') => replaced(text, RETRY, `if (${checks} && mmu_interval_read_retry(`);

/** The same lines, with a statement that each fault runs. */
export const withStatement = (text, statement) => replaced(text, BEGIN, `${statement} ${BEGIN}`);

export const lineOf = (text, piece) => text.slice(0, text.indexOf(piece)).split('\n').length;

export const STARTER = readFileSync(join(ROOT, 'c/starter.c'), 'utf8');
export const MAP_LINE = lineOf(STARTER, 'mirrorlab_map(');
export const STATEMENT_LINE = lineOf(STARTER, BEGIN);

export function writeFiles(dir, files) {
  for (const [name, text] of Object.entries(files)) writeFileSync(join(dir, name), text);
  return dir;
}
