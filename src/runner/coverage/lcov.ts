// The file that --coverage names, in the format of lcov's tracefiles (see geninfo(1)).
import { accessSync, closeSync, constants, openSync, readSync } from 'node:fs';
import { dirname } from 'node:path';
import { fileURLToPath } from 'node:url';
import { fileProblem, InputError } from '../io/errors.js';
import { assertWritable, PACKAGE_ROOT, statOf, writeOutput } from '../io/files.js';
import { readablePath } from '../io/sites.js';
import { coverageOfFile, type FileCounts } from './counts.js';

export interface CoverageOptions {
  /** A file to write the driver's coverage to, as lcov. */
  coverage?: string;
}

function record(counts: FileCounts): string[] {
  const { file, builtIn } = counts;
  const path = builtIn ? readablePath(fileURLToPath(new URL(file, PACKAGE_ROOT))) : file;
  const { lines, branches } = coverageOfFile(counts);
  // Readers refuse a branch on a line that has no count, such as the second line of one statement.
  const starts = counts.lines.map(([line]) => line);
  const startOf = (line: number): number => starts.findLast((start) => start <= line) ?? starts[0];
  const blocks = new Map<number, number>();
  return [
    'TN:',
    // The format has no way to escape a line break.
    `SF:${path.replace(/[\r\n]/g, '\ufffd')}`,
    ...counts.branches.flatMap(([written, arms]) => {
      const line = startOf(written);
      const block = blocks.get(line) ?? 0;
      blocks.set(line, block + 1);
      return arms.map((runs, arm) => `BRDA:${line},${block},${arm},${runs}`);
    }),
    `BRF:${branches.total}`,
    `BRH:${branches.reached}`,
    ...counts.lines.map(([line, runs]) => `DA:${line},${runs}`),
    `LF:${lines.total}`,
    `LH:${lines.reached}`,
    'end_of_record',
  ];
}

function holdsLcov(path: string): boolean {
  const start = Buffer.alloc(3);
  const fd = openSync(path, 'r');
  try {
    return readSync(fd, start) === 0 || /^(TN|SF):/.test(start.toString());
  } finally {
    closeSync(fd);
  }
}

/** So that a long run does not end with nowhere to write, and a slip does not cost the driver's source. */
export function checkCoverageFile(path: string | undefined): void {
  if (path === undefined) return;
  if (typeof path !== 'string' || path === '') throw new InputError('--coverage needs the name of a file');
  const existing = statOf(path);
  if (existing?.isDirectory() || /[\\/]$/.test(path))
    throw new InputError(`${path}: this is a folder; --coverage needs the name of a file`);
  if (!existing || existing.isFile()) assertWritable(dirname(path), '--coverage');
  let replaceable: boolean;
  try {
    if (existing) accessSync(path, constants.W_OK);
    replaceable = !existing?.isFile() || holdsLcov(path);
  } catch (cause) {
    throw fileProblem(path, cause);
  }
  if (!replaceable) throw new InputError(`${path}: this is not an lcov file, so --coverage will not replace it`);
}

export function writeCoverageFile(path: string | undefined, files: FileCounts[]): void {
  if (path === undefined) return;
  checkCoverageFile(path);
  writeOutput(
    path,
    files
      .flatMap(record)
      .map((line) => `${line}\n`)
      .join(''),
  );
}
