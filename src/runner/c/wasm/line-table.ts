// The user's line for each stretch of the lowered code.
import type { CImage } from '../../../shared/base/c-image.js';
import { readInlinedCalls } from './dwarf-inlines.js';
import { readLineUnits } from './dwarf-lines.js';
import { SectionId, type WasmModule } from './module.js';

export type LineTable = Pick<CImage, 'files' | 'offsets' | 'fileOf' | 'lines'>;

/**
 * Code that was inlined from a header which is not the user's gets the line of the user's call. It has no frame of
 * its own, so `spin_lock()` would otherwise take its caller's line out of the stack.
 */
export function lineTable(module: WasmModule, moved: Uint32Array, userFiles: string[]): LineTable {
  const code = module.section(SectionId.code) ?? { start: 0, end: 0 };
  const units = readLineUnits(module.custom('.debug_line'));
  const indexes = new Map(units.map(({ offset, files }) => [offset, files.map((file) => userFiles.indexOf(file))]));
  const userIndex = (unit: number, file: number): number => indexes.get(unit)?.[file] ?? -1;

  // Painted byte by byte: first the calls from the outermost in, and then the user's own lines over them.
  const fileAt = new Int32Array(code.end - code.start + 1).fill(-1);
  const lineAt = new Uint32Array(fileAt.length);
  const paint = (start: number, end: number, file: number, line: number): void => {
    if (file < 0 || line === 0) return;
    fileAt.fill(file, start, end);
    lineAt.fill(line, start, end);
  };

  const [info, abbrev, ranges] = ['info', 'abbrev', 'ranges'].map((name) => module.custom(`.debug_${name}`));
  for (const { start, end, unit, file, line } of readInlinedCalls({ info, abbrev, ranges }))
    paint(start, end, userIndex(unit, file), line);
  for (const { offset, sequences } of units)
    for (const { rows, end } of sequences) {
      rows.forEach(({ address, file, line }, index) =>
        paint(address, rows[index + 1]?.address ?? end, userIndex(offset, file), line),
      );
      // What is left of a user's function has no line of its own, and the one before it is the best guess.
      if (rows.length > 0 && fileAt[rows[0].address] >= 0)
        for (let at = rows[0].address; at < end; at++)
          if (fileAt[at] < 0) paint(at, at + 1, fileAt[at - 1], lineAt[at - 1]);
    }

  const [offsets, fileOf, lines] = [[0], [-1], [0]];
  fileAt.forEach((file, at) => {
    const offset = moved[code.start + at];
    if (offset === 0 || (file === fileOf.at(-1) && lineAt[at] === lines.at(-1))) return;
    offsets.push(offset);
    fileOf.push(file);
    lines.push(lineAt[at]);
  });
  return {
    files: userFiles,
    offsets: Uint32Array.from(offsets),
    fileOf: Int32Array.from(fileOf),
    lines: Uint32Array.from(lines),
  };
}
