// DWARF 4's .debug_line (section 6.2 of the standard). Addresses count from the start of the code section.
import { posix } from 'node:path';
import { Reader } from './bytes.js';

export interface LineRow {
  address: number;
  /** An index in the unit's `files`. */
  file: number;
  /** Zero where the compiler made one instruction out of several lines, or of none. */
  line: number;
}

/** One function. */
export interface LineSequence {
  rows: LineRow[];
  end: number;
}

export interface LineUnit {
  /** Where the unit is in the section, which is how .debug_info refers to it. */
  offset: number;
  /** The first is empty, as DWARF counts from 1. */
  files: string[];
  sequences: LineSequence[];
}

const enum Standard {
  extended,
  copy,
  advancePc,
  advanceLine,
  setFile,
  constAddPc = 8,
  fixedAdvancePc,
}

const enum Extended {
  endSequence = 1,
  setAddress,
}

/** The linker gives the code that it dropped an address of -1 or -2. */
export const DROPPED = 2 ** 32 - 2;

interface Encoding {
  step: number;
  lineBase: number;
  lineRange: number;
  firstSpecial: number;
  argumentCounts: Uint8Array;
}

export function readUnit(section: Reader): Reader {
  const unit = section.part(section.fixed(4));
  const version = unit.fixed(2);
  if (version !== 4) throw new Error(`the debug information is DWARF ${version}, not 4`);
  return unit;
}

function readEncoding(header: Reader): Encoding {
  const [step, , , base, lineRange, firstSpecial] = header.part(6).rest();
  return {
    step,
    lineBase: (base << 24) >> 24,
    lineRange,
    firstSpecial,
    argumentCounts: header.part(firstSpecial - 1).rest(),
  };
}

function readFiles(header: Reader): string[] {
  const folders = [''];
  for (let folder; (folder = header.cString());) folders.push(folder);
  const files = [''];
  for (let name; (name = header.cString());) {
    const [folder] = [header.unsigned(), header.unsigned(), header.unsigned()];
    files.push(posix.resolve('/', folders[folder], name));
  }
  return files;
}

function readSequence(program: Reader, encoding: Encoding): LineSequence {
  const { step, lineBase, lineRange, firstSpecial, argumentCounts } = encoding;
  const advance = (special: number): number => step * Math.floor((special - firstSpecial) / lineRange);
  const rows: LineRow[] = [];
  const row: LineRow = { address: 0, file: 1, line: 1 };
  for (;;) {
    const code = program.byte();
    const op: Standard = code;
    if (code >= firstSpecial) {
      row.address += advance(code);
      row.line += lineBase + ((code - firstSpecial) % lineRange);
      rows.push({ ...row });
    } else if (op === Standard.extended) {
      const part = program.part(program.unsigned());
      const extended: Extended = part.byte();
      if (extended === Extended.endSequence) return { rows, end: row.address };
      if (extended === Extended.setAddress) row.address = part.fixed(part.end - part.at);
    } else if (op === Standard.copy) rows.push({ ...row });
    else if (op === Standard.advancePc) row.address += step * program.unsigned();
    else if (op === Standard.advanceLine) row.line += program.signed();
    else if (op === Standard.setFile) row.file = program.unsigned();
    else if (op === Standard.constAddPc) row.address += advance(255);
    else if (op === Standard.fixedAdvancePc) row.address += program.fixed(2);
    else for (let left = argumentCounts[code - 1]; left > 0; left--) program.unsigned();
  }
}

export function readLineUnits(debugLine: Uint8Array): LineUnit[] {
  const units: LineUnit[] = [];
  for (const section = new Reader(debugLine); !section.done;) {
    const offset = section.at;
    const unit = readUnit(section);
    const header = unit.part(unit.fixed(4));
    const encoding = readEncoding(header);
    const sequences: LineSequence[] = [];
    while (!unit.done) sequences.push(readSequence(unit, encoding));
    units.push({ offset, files: readFiles(header), sequences: sequences.filter(({ end }) => end < DROPPED) });
  }
  return units;
}
