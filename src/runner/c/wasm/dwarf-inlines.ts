// Where inlined code was called from, out of DWARF 4's .debug_info (sections 2.17, 3.3.8 and 7.5 of the standard).
import { Reader } from './bytes.js';
import { DROPPED, readUnit } from './dwarf-lines.js';

export interface InlinedCall {
  start: number;
  end: number;
  /** The offset of the line unit in which `file` is an index. */
  unit: number;
  file: number;
  line: number;
}

export interface DebugSections {
  info: Uint8Array;
  abbrev: Uint8Array;
  ranges: Uint8Array;
}

const enum Tag {
  compileUnit = 0x11,
  inlinedSubroutine = 0x1d,
}

const enum Attribute {
  lineUnit = 0x10,
  lowPc = 0x11,
  highPc = 0x12,
  ranges = 0x55,
  callFile = 0x58,
  callLine = 0x59,
}

interface Abbreviation {
  tag: Tag;
  fields: [attribute: Attribute, form: number][];
}

const ADDRESS_FORM = 0x01;
/** The size of each form that has a fixed one: data, flags, references and offsets in other sections. */
const SIZES: Record<number, number | undefined> = {
  0x05: 2,
  0x06: 4,
  0x07: 8,
  0x0b: 1,
  0x0c: 1,
  0x0e: 4,
  0x10: 4,
  0x11: 1,
  0x12: 2,
  0x13: 4,
  0x14: 8,
  0x17: 4,
  0x19: 0,
  0x20: 8,
};

function readAbbreviations(reader: Reader): Map<number, Abbreviation> {
  const table = new Map<number, Abbreviation>();
  for (let code; (code = reader.unsigned());) {
    const entry: Abbreviation = { tag: reader.unsigned(), fields: [] };
    reader.byte();
    for (let attribute; (attribute = reader.unsigned());) entry.fields.push([attribute, reader.unsigned()]);
    reader.unsigned();
    table.set(code, entry);
  }
  return table;
}

/** Strings and blocks are stepped over, and count as zero. */
function readValue(reader: Reader, form: number, addressSize: number): number {
  const size = form === ADDRESS_FORM ? addressSize : SIZES[form];
  if (size !== undefined) return reader.fixed(size);
  if (form === 0x0d || form === 0x0f || form === 0x15) return reader.unsigned();
  if (form === 0x08) reader.cString();
  else if (form === 0x09 || form === 0x18) reader.part(reader.unsigned());
  else if (form === 0x0a || form === 0x03 || form === 0x04) reader.part(reader.fixed(form === 0x0a ? 1 : 2 * form - 4));
  else throw new Error(`the debug information has the unknown form 0x${form.toString(16)}`);
  return 0;
}

function readRanges(list: Reader, base: number, addressSize: number): [number, number][] {
  const ranges: [number, number][] = [];
  for (;;) {
    const setsBase = list.bytes.subarray(list.at, list.at + addressSize).every((byte) => byte === 0xff);
    const [start, end] = [list.fixed(addressSize), list.fixed(addressSize)];
    if (start === 0 && end === 0) return ranges;
    if (setsBase) base = end;
    else ranges.push([base + start, base + end]);
  }
}

/** A call comes before the calls that were inlined into it. */
export function readInlinedCalls({ info, abbrev, ranges }: DebugSections): InlinedCall[] {
  const calls: InlinedCall[] = [];
  for (const section = new Reader(info); !section.done;) {
    const reader = readUnit(section);
    const abbreviations = readAbbreviations(new Reader(abbrev, reader.fixed(4)));
    const addressSize = reader.byte();
    let [unit, base] = [0, 0];
    while (!reader.done) {
      // Zero ends a list of children.
      const entry = abbreviations.get(reader.unsigned());
      if (!entry) continue;
      const values = new Map(
        entry.fields.map(([attribute, form]) => [attribute, readValue(reader, form, addressSize)]),
      );
      const value = (attribute: Attribute): number => values.get(attribute) ?? 0;
      const low = value(Attribute.lowPc);
      if (entry.tag === Tag.compileUnit) [unit, base] = [value(Attribute.lineUnit), low];
      if (entry.tag !== Tag.inlinedSubroutine) continue;
      // Clang gives the high address as a length.
      const covered = values.has(Attribute.ranges)
        ? readRanges(new Reader(ranges, value(Attribute.ranges)), base, addressSize)
        : [[low, low + value(Attribute.highPc)]];
      for (const [start, end] of covered)
        if (start < DROPPED)
          calls.push({ start, end, unit, file: value(Attribute.callFile), line: value(Attribute.callLine) });
    }
  }
  return calls;
}
