// For the tests of coverage, whose drivers say in a comment what becomes of each line.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { scratch } from './helpers.js';

export function linesMarked(path, ...words) {
  const mark = new RegExp(`// (${words.join('|')})$`);
  return readFileSync(path, 'utf8')
    .split('\n')
    .flatMap((text, index) => (mark.test(text) ? index + 1 : []));
}

/** The options of a hunt in which the device reads one page. */
export function oneRead(schedules) {
  const out = scratch();
  writeFileSync(join(out, 'p.hmm'), 'mmap 0 1 rw private\ndev0 read 0 1\n');
  return { file: join(out, 'p.hmm'), schedules, seed: 1, out };
}

/** The numbers of each record of that kind in an lcov file. */
export function lcovRows(path, kind) {
  const rows = readFileSync(path, 'utf8').matchAll(new RegExp(`^${kind}:(.*)$`, 'gm'));
  return [...rows].map(([, row]) => row.split(',').map(Number));
}
