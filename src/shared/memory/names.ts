// What a traced run calls objects, their parts and their values: range#2.lock, mirror@dev1.valid, mmap_lock of mm#2.
// Objects are numbered in the order of their allocation, so every replay of a file has the same names.
import { settings } from '../actor/cpu.js';
import { countInstance, ifSeveral, naming } from '../actor/naming.js';
import { f64, i32, staticWords } from '../arena/arena.js';
import { labelName } from '../arena/labels.js';
import { getText } from '../arena/text.js';
import { Limit, Region } from '../base/layout.js';
import { describeNumber } from '../base/page.js';
import { retell } from '../log/trace.js';
import { traceText } from '../log/trace-text.js';
import { accessWatch } from './accessors.js';
import {
  addressOf,
  type Field,
  GENERATION_BITS,
  Header,
  type Layout,
  layouts,
  type Member,
  Struct,
  UNIT_WORDS,
} from './layouts.js';
import { derefOrNull, outermost } from './views.js';

/** `earlier` is the entry of the last object at the address, which a dangling reference may still mean. */
type Entry = [reference: number, name: string, earlier: number];

const FRAME_WORDS = (Region.bodies - Region.frames) / Limit.frames;
/** The names given by `rename`, as a list of entries. */
const given = staticWords(1);

const layoutAt = (at: number): Layout => layouts[i32[at + Header.type]];
const entryWord = (reference: number): number => Region.names + (reference >>> GENERATION_BITS);

function* entriesFrom(handle: number): Generator<Entry> {
  for (let entry: Entry; handle !== 0; handle = entry[2]) yield (entry = JSON.parse(getText(handle)) as Entry);
}

function prepend(word: number, reference: number, name: string): void {
  i32[word] = traceText(JSON.stringify([reference, name, i32[word]]));
}

/** `isFirst` says that its address has not been used in this run. */
export function nameNewObject(reference: number, { id, name }: Layout, isFirst: boolean): void {
  if (isFirst) i32[entryWord(reference)] = 0;
  prepend(entryWord(reference), reference, name + ifSeveral(id, `#${countInstance(id)}`));
}

/** For an object that is better known by what it is for than by its number. A name that comes again is numbered. */
export function rename({ $ref: reference }: Struct, name: string): void {
  const namesakes = [...entriesFrom(i32[given])].filter((entry) => entry[1] === name).length;
  prepend(given, reference, name);
  prepend(entryWord(reference), reference, namesakes > 0 ? `${name}#${namesakes + 1}` : name);
}

function ownName(outer: number): string {
  for (const [reference, name] of entriesFrom(i32[entryWord(outer)])) if (reference === outer) return name;
  return layoutAt(addressOf(outer)).name;
}

function ownedBy(name: string, outer: number): string {
  return name + ifSeveral(layoutAt(addressOf(outer)).id, ` of ${ownName(outer)}`);
}

function pathOf(at: number, outer: number): string {
  if (at === addressOf(outer)) return ownName(outer);
  const parent = addressOf(i32[at + Header.parent]);
  for (const [key, { offset, field }] of layoutAt(parent).members) {
    if (parent + offset !== at) continue;
    // It stands for all of what holds it.
    if (key === '$self') return pathOf(parent, outer);
    return field.name ? ownedBy(field.name, outer) : `${pathOf(parent, outer)}.${key.replace(/^\$/, '')}`;
  }
  return `${pathOf(parent, outer)}[${(at - parent - Header.WORDS) / layoutAt(at).words}]`;
}

/** The name of an object or of a part of one, even if it has been freed. Only for a traced run. */
export function nameOf(object: Struct): string {
  return pathOf(object.$at, outermost(object.$ref));
}

/** The name of the allocation that holds a part. */
export function ownerName(object: Struct): string {
  return ownName(outermost(object.$ref));
}

export function describeValue(value: unknown): string {
  if (value instanceof Struct) return nameOf(value);
  return typeof value === 'number'
    ? describeNumber(value)
    : typeof value === 'object' && value
      ? 'an object'
      : String(value);
}

function load(at: number, { kind }: Field<unknown>): unknown {
  if (kind === 'long') return f64[at >> 1];
  return kind === 'ref' ? derefOrNull(i32[at]) : kind === 'bool' ? i32[at] !== 0 : i32[at];
}

export function fieldName(object: Struct, key: PropertyKey): string {
  return nameOf(object) + (typeof key === 'number' ? `[${key}]` : `.${String(key)}`);
}

/** Says what the scheduling point of a field or an element, at `at`, was for. With `stored` it is a write. */
export function tellAccess(
  object: Struct,
  key: PropertyKey,
  at: number,
  field: Field<unknown>,
  ...stored: unknown[]
): void {
  const name = fieldName(object, key);
  const verb = stored.length > 0 ? 'write' : 'read';
  if (i32[object.$at] !== object.$ref) retell(`${verb} ${name}, which is freed`);
  else if (stored.length > 0)
    retell(`write ${name} = ${describeValue(field.kind === 'bool' ? Boolean(stored[0]) : stored[0])}`);
  else retell(`read ${name}: ${describeValue(load(at, field))}`);
}

accessWatch.field = (object, key, ...stored) => {
  const { offset, field } = layoutAt(object.$at).members.get(key) as Member;
  tellAccess(object, key, object.$at + offset, field, ...stored);
};

naming.at = (address, label) => {
  const name = labelName(label);
  if (!settings.tracing) return name;
  if (address >= Region.frames && address < Region.bodies)
    return `${name} of frame ${Math.floor((address - Region.frames) / FRAME_WORDS)}`;
  if (address < Region.heap || address >= Region.tables) return name;
  // What is waited on is an object, or a word just after its header.
  const unit = address - ((address - Region.heap) % UNIT_WORDS);
  const at = [unit, unit - UNIT_WORDS].find((header) => i32[header] !== 0 && addressOf(i32[header]) === header);
  if (at === undefined) return name;
  const [own, outer] = [labelName(i32[at + Header.label]), outermost(i32[at])];
  // A subclass follows the name of its lock.
  return name === own || name.startsWith(`${own}/`) ? pathOf(at, outer) + name.slice(own.length) : ownedBy(name, outer);
};
