import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { withLab } from '../../dist/runner/lab/lab.js';
import { ROOT, runText, scratch } from '../helpers.js';

export const STARTER = readFileSync(join(ROOT, 'assets/starter-driver.ts'), 'utf8');
export const DEVICE_READ = 'mmap 0 1 rw private\ndev0 read 0 1 => ok 0\nmunmap 0 1';

/** Writes the files into a new folder, and returns the path of the first. */
export function project(files, folder = scratch()) {
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), text);
  }
  return join(folder, Object.keys(files)[0]);
}

/** The line that is marked with "// here". */
export function markedLine(text) {
  return text.split('\n').findIndex((line) => line.includes('// here')) + 1;
}

/** Has a device read one page through the driver. */
export function tryDriver(driver) {
  return withLab({ driver }, (lab) => runText(lab, DEVICE_READ));
}

/** The starter with `code` at the top of its fault callback, and `top` at the end of the module. */
export function starterWith(code, top = '') {
  return STARTER.replace('    // The process may have exited', () => `${code}\n    // The process`) + top;
}
