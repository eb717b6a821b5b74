// What the build needs to know of a linked module, apart from its code.
import { Reader } from './bytes.js';
import { Op } from './instructions.js';

export const enum SectionId {
  custom = 0,
  type = 1,
  import = 2,
  function = 3,
  table = 4,
  memory = 5,
  global = 6,
  export = 7,
  element = 9,
  code = 10,
  data = 11,
}

const enum ImportKind {
  function,
  table,
  memory,
  global,
}

export const HEADER_BYTES = 8;
export const LIMITS_ARE_64_BIT = 4;
const LIMITS_HAVE_MAXIMUM = 1;
const FUNCTION_NAMES = 1;

export interface Section {
  id: SectionId;
  /** Only a custom section has one. */
  name?: string;
  start: number;
  end: number;
}

export class WasmModule {
  readonly sections: Section[] = [];
  readonly importedFunctions: string[] = [];
  /** For each function that has a body. */
  readonly parameterCounts: number[];
  /** Where the flags of each memory's and table's limits are. */
  readonly limitsAt: number[] = [];
  /** Where the constant that places each active segment is. */
  readonly placesAt: number[] = [];
  /** Each table's index is 64 bits wide, or not. */
  readonly wideTables: boolean[] = [];
  /** The function in each slot of the first table. */
  readonly slots: (number | undefined)[] = [];
  private importedGlobals = 0;

  constructor(readonly bytes: Uint8Array) {
    for (const reader = new Reader(bytes, HEADER_BYTES); !reader.done;) {
      const id: SectionId = reader.byte();
      const body = reader.part(reader.unsigned());
      this.sections.push({
        id,
        start: body.at,
        end: body.end,
        name: id === SectionId.custom ? body.name() : undefined,
      });
    }
    const types = this.entries(SectionId.type, (reader) => {
      reader.byte();
      const parameters = reader.vector(() => reader.byte());
      reader.vector(() => reader.byte());
      return parameters.length;
    });
    this.parameterCounts = this.entries(SectionId.function, (reader) => types[reader.unsigned()]);
    this.entries(SectionId.import, (reader) => this.readImport(reader));
    this.entries(SectionId.table, (reader) => this.readTable(reader));
    this.entries(SectionId.memory, (reader) => this.readLimits(reader));
    this.entries(SectionId.element, (reader) => this.readElements(reader));
    this.entries(SectionId.data, (reader) => this.readData(reader));
  }

  section(id: SectionId): Section | undefined {
    return this.sections.find((section) => section.id === id);
  }

  /** Empty if there is no such section. */
  custom(name: string): Uint8Array {
    const section = this.sections.find((each) => each.name === name);
    if (!section) return new Uint8Array();
    const reader = new Reader(this.bytes, section.start, section.end);
    reader.name();
    return reader.rest();
  }

  functionNames(): Map<number, string> {
    for (const reader = new Reader(this.custom('name')); !reader.done;) {
      const kind = reader.byte();
      const part = reader.part(reader.unsigned());
      if (kind === FUNCTION_NAMES) return new Map(part.vector(() => [part.unsigned(), part.name()]));
    }
    return new Map();
  }

  /** The value that an exported integer global starts with. */
  exportedConstant(name: string): number | undefined {
    const values = this.entries(SectionId.global, (reader) => {
      reader.part(2);
      return readConstant(reader);
    });
    const exports = this.entries(SectionId.export, (reader) => ({
      name: reader.name(),
      kind: reader.byte(),
      index: reader.unsigned(),
    }));
    const found = exports.find((each) => each.name === name);
    return found && values[found.index - this.importedGlobals];
  }

  private entries<T>(id: SectionId, read: (reader: Reader) => T): T[] {
    const section = this.section(id);
    if (!section) return [];
    const reader = new Reader(this.bytes, section.start, section.end);
    return reader.vector(() => read(reader));
  }

  private readImport(reader: Reader): void {
    reader.name();
    const name = reader.name();
    const kind: ImportKind = reader.byte();
    if (kind === ImportKind.function) {
      reader.unsigned();
      this.importedFunctions.push(name);
    } else if (kind === ImportKind.table) this.readTable(reader);
    else if (kind === ImportKind.memory) this.readLimits(reader);
    else if (kind === ImportKind.global) {
      reader.part(2);
      this.importedGlobals++;
    } else throw new Error(`the import ${name} is of an unknown kind`);
  }

  private readTable(reader: Reader): void {
    reader.byte();
    this.wideTables.push((this.readLimits(reader) & LIMITS_ARE_64_BIT) !== 0);
  }

  private readLimits(reader: Reader): number {
    this.limitsAt.push(reader.at);
    const flags = reader.byte();
    reader.unsigned();
    if (flags & LIMITS_HAVE_MAXIMUM) reader.unsigned();
    return flags;
  }

  private readPlace(reader: Reader): number {
    this.placesAt.push(reader.at);
    return readConstant(reader);
  }

  private readElements(reader: Reader): void {
    const form = reader.unsigned();
    if (form !== 0 && form !== 2) throw new Error(`an element segment has the unknown form ${form}`);
    const table = form === 2 ? reader.unsigned() : 0;
    const first = this.readPlace(reader);
    if (form === 2) reader.byte();
    const functions = reader.vector(() => reader.unsigned());
    if (table === 0) functions.forEach((index, slot) => (this.slots[first + slot] = index));
  }

  private readData(reader: Reader): void {
    const form = reader.unsigned();
    if (form === 2) reader.unsigned();
    if (form !== 1) this.readPlace(reader);
    reader.part(reader.unsigned());
  }
}

function readConstant(reader: Reader): number {
  const op: Op = reader.byte();
  const value = reader.signed();
  if ((op !== Op.i32Const && op !== Op.i64Const) || (reader.byte() as Op) !== Op.end)
    throw new Error(`the expression before byte ${reader.at} is not an integer constant`);
  return value;
}
