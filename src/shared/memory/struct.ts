// Typed views of objects in shared memory. A reference is (address in 16-byte units << 9) | generation,
// and a live object's first word is its own reference, so any use of a freed one is noticed.
import { settings } from '../actor/cpu.js';
import { f64, i32 } from '../arena/arena.js';
import { label, labelName, lockLabel } from '../arena/labels.js';
import { Region } from '../base/layout.js';
import { Ev } from '../log/events.js';
import { type Citation, citeAll, recall, Topic } from '../log/marks.js';
import { report } from '../log/report.js';
import { onNewRun } from '../sched/actors.js';
import { point } from '../sched/point.js';
import { WatchedPair, writeWord } from '../watch/accessors.js';
import { readWord, WATCHED } from '../watch/state.js';
import type { Carries, Visible } from './visibility.js';

export const GENERATION_BITS = 9;
export const UNIT_WORDS = 4;

export const enum Header {
  tag,
  type,
  /** The enclosing object, or the next free one. */
  parent,
  label,
  WORDS,
}

export function addressOf(ref: number): number {
  return Region.heap + (ref >>> GENERATION_BITS) * UNIT_WORDS;
}

export class Struct {
  declare private readonly $struct: true;
  /** @internal */
  declare readonly $ref: number;
  /** @internal */
  declare readonly $at: number;

  constructor(ref: number) {
    this.$ref = ref;
    this.$at = addressOf(ref);
  }
}

export interface StructType<T = Struct> {
  new (ref: number): T;
  /** @internal */
  readonly layout: Layout;
  /** @internal */
  readonly prototype: object;
}

/** One of the machine's own types. Drivers see its methods, and of its fields only `Shown`. */
export type CoreType<Name, F extends Fields, Shown extends keyof F> = StructType<
  Struct & Carries<Name> & Visible<Values<F>, Shown>
>;

export interface Field<T> extends Carries<T> {
  /** @internal */
  readonly kind: 'int' | 'bool' | 'long' | 'ref' | 'words' | 'embedded';
  /** @internal */
  readonly words: number;
  /** @internal */
  readonly type?: StructType<unknown>;
  /** @internal */
  readonly name?: string;
}

function makeField<T>(kind: Field<T>['kind'], words: number, type?: StructType<unknown>, name?: string): Field<T> {
  return { kind, words, type, name } as Field<T>;
}

export type Fields = Record<string, Field<unknown> | StructType<unknown>>;
export type ValueOf<F> = F extends StructType<infer T> ? T : F extends Field<infer T> ? T : never;
export type Values<F extends Fields> = { -readonly [K in keyof F]: ValueOf<F[K]> };

export interface Member {
  offset: number;
  label: number;
  field: Field<unknown>;
}

/** An object inside another, at any depth. The first part of a layout is the object itself. */
export interface Part {
  offset: number;
  parentOffset: number;
  layout: Layout;
  label: number;
}

export interface Layout {
  id: number;
  name: string;
  words: number;
  members: Map<string, Member>;
  parts: Part[];
  view: StructType;
  base?: Layout;
  /** A driver's struct: every field access is a scheduling point. */
  watched: boolean;
  /** Each place that embeds this type is a lock class. */
  isLock: boolean;
  /** Reports an object that is freed while the machine still uses it. */
  beforeFree?: (at: number) => void;
}

export const int: Field<number> = makeField('int', 1);
export const bool: Field<boolean> = makeField('bool', 1);
/** An address, a time or any other number that needs more than 32 bits. */
export const long: Field<number> = makeField('long', 2);

export function ref<T>(): Field<T | null> {
  return makeField('ref', 1);
}

/** Raw words; the field's value is their address. */
export function words(count: number): Field<number> {
  return makeField('words', count);
}

/** Embeds a type under a name of its own in reports. */
export function named<T>(name: string, type: StructType<T>): Field<T> {
  return makeField('embedded', type.layout.words, type, name);
}

export const layouts: Layout[] = [];

// One view for each live object, so that === works on them.
const viewRefs = new Int32Array((Region.tables - Region.heap) / UNIT_WORDS);
const viewIndexes = new Int32Array(viewRefs.length);
const views: Struct[] = [];
const viewedUnits: number[] = [];

export function deref<T = Struct>(reference: number): T {
  const unit = reference >>> GENERATION_BITS;
  return (viewRefs[unit] === reference ? views[viewIndexes[unit]] : makeView(reference)) as T;
}

export function derefOrNull<T>(reference: number): T | null {
  return reference === 0 ? null : deref<T>(reference);
}

/**
 * An address keeps its type, so whether the view was cached tells an actor nothing.
 * @unwatched
 */
function makeView(reference: number): Struct {
  const unit = reference >>> GENERATION_BITS;
  const layout = layouts[i32[addressOf(reference) + Header.type]];
  const view = new layout.view(reference);
  // A property added to a view would be seen by one thread only.
  if (layout.watched) Object.preventExtensions(view);
  if (viewRefs[unit] === 0) viewIndexes[unit] = viewedUnits.push(unit) - 1;
  viewRefs[unit] = reference;
  views[viewIndexes[unit]] = view;
  return view;
}

onNewRun(() => {
  for (const unit of viewedUnits) viewRefs[unit] = 0;
  viewedUnits.length = 0;
});

/** The reference of the allocation that holds a part, or is it. It may have been freed. */
export function outermost(reference: number): number {
  let outer = addressOf(reference);
  while (i32[outer + Header.label] !== layouts[i32[outer + Header.type]].parts[0].label) {
    outer = addressOf(i32[outer + Header.parent]);
  }
  return reference - (((addressOf(reference) - outer) / UNIT_WORDS) << GENERATION_BITS);
}

const typeName = (reference: number): string => layouts[i32[addressOf(reference) + Header.type]].name;

/** Where the object, or the one that it is part of, was allocated and freed. */
export function lifeOf(reference: number): Citation[] {
  const outer = outermost(reference);
  const marks = recall(Topic.object, outer);
  return citeAll(marks.slice(marks.findLastIndex(({ deed }) => deed === 'allocated')), `the ${typeName(outer)}`);
}

export function usedAfterFree(object: Struct): never {
  const outer = outermost(object.$ref);
  const name = typeName(outer);
  const part = outer === object.$ref ? `a ${name}` : labelName(i32[object.$at + Header.label]);
  return report('use-after-free', `a freed ${name} was used`, `${part} was touched after the ${name} was freed.`, {
    related: lifeOf(object.$ref),
  });
}

/** The object's address, once it is known to be alive. */
export function live(object: Struct): number {
  if (i32[object.$at] !== object.$ref) usedAfterFree(object);
  return object.$at;
}

export function refOf(value: unknown): number {
  if (value === null) return 0;
  if (value instanceof Struct) return value.$ref;
  throw new TypeError('a ref field holds a shared struct or null; any other value would be private to one thread');
}

export function checkedInt(value: unknown): number {
  if (typeof value === 'number' && (value | 0) === value) return value;
  throw new TypeError(`an int field holds a signed 32-bit integer, not ${String(value)}; use long for addresses`);
}

export function checkedLong(value: unknown): number {
  if (typeof value === 'number' && !Number.isNaN(value)) return value;
  throw new TypeError(`a long field holds a number, not ${String(value)}`);
}

/** Filled in by names.ts. A traced run calls it after the scheduling point of a driver's field. */
export const accessWatch = { field: (_object: Struct, _key: string, ..._stored: unknown[]): void => {} };

function accessorSource([key, { offset, label, field }]: [string, Member], watched: boolean): string {
  const word = `this.$at + ${offset}`;
  if (field.kind === 'words') return `{ get() { return ${word}; } }`;
  if (field.kind === 'embedded') {
    return `{ get() { return deref(this.$ref + ${(offset / UNIT_WORDS) << GENERATION_BITS}); } }`;
  }
  const tell = (event: Ev): string =>
    `if (settings.tracing) accessWatch.field(this, ${JSON.stringify(key)}${event === Ev.write ? ', value' : ''});`;
  const [plain, pair] = WATCHED
    ? [`i32[readWord(${word})]`, `new WatchedPair((${word}) >> 1).value`]
    : [`i32[${word}]`, `f64[(${word}) >> 1]`];
  const tag = WATCHED ? 'i32[readWord(this.$at)]' : 'i32[this.$at]';
  const enter = (event: Ev): string =>
    `${watched ? `point(${event}, ${label}, 0); ${tell(event)}` : ''} if (${tag} !== this.$ref) usedAfterFree(this);`;
  const load = watched && !WATCHED ? `Atomics.load(i32, ${word})` : plain;
  const store = (value: string): string => {
    if (WATCHED) return `writeWord(${word}, ${value})`;
    return watched ? `Atomics.store(i32, ${word}, ${value})` : `${plain} = ${value}`;
  };
  const [get, set] = {
    int: [load, store(watched ? 'checkedInt(value)' : 'value')],
    bool: [`${load} !== 0`, store('value ? 1 : 0')],
    long: [pair, `${pair} = ${watched ? 'checkedLong(value)' : 'value'}`],
    ref: [`derefOrNull(${load})`, store(watched ? 'refOf(value)' : 'value === null ? 0 : value.$ref')],
  }[field.kind];
  return `{ get() { ${enter(Ev.read)} return ${get}; }, set(value) { ${enter(Ev.write)} ${set}; } }`;
}

/**
 * Accessors are compiled, one for each field, because closures would share type feedback and run far slower.
 * @unwatched
 */
function defineAccessors(prototype: object, members: [string, Member][], watched: boolean): void {
  const scope = {
    i32,
    f64,
    readWord,
    writeWord,
    WatchedPair,
    settings,
    accessWatch,
    point,
    deref,
    derefOrNull,
    refOf,
    checkedInt,
    checkedLong,
    usedAfterFree,
  };
  const source = `'use strict'; return [${members.map((member) => accessorSource(member, watched)).join(',')}];`;
  const compile = new Function(...Object.keys(scope), source) as (...values: unknown[]) => PropertyDescriptor[];
  compile(...Object.values(scope)).forEach((accessor, i) => Object.defineProperty(prototype, members[i][0], accessor));
}

export function toField(name: string, given: unknown): Field<unknown> {
  if (typeof given === 'function' && 'layout' in given) {
    const type = given as StructType;
    return makeField('embedded', type.layout.words, type);
  }
  if (typeof given === 'object' && given !== null && 'kind' in given && 'words' in given)
    return given as Field<unknown>;
  throw new TypeError(`field ${name} must be int, bool, long, ref(), array() or a struct type`);
}

export function roundUp(value: number, step: number): number {
  return Math.ceil(value / step) * step;
}

export function embed(layout: Layout, inner: Layout, offset: number, partLabel: number): void {
  for (const part of inner.parts) {
    const top = part.offset === 0;
    layout.parts.push({
      offset: offset + part.offset,
      parentOffset: top ? 0 : offset + part.parentOffset,
      layout: part.layout,
      label: top ? partLabel : part.label,
    });
  }
}

export interface StructOptions {
  watched?: boolean;
  isLock?: boolean;
  beforeFree?: (at: number) => void;
}

export function extendStruct<B, F extends Fields>(
  base: StructType<B> | typeof Struct,
  name: string,
  fields: F,
  { watched = false, isLock = false, beforeFree }: StructOptions = {},
): StructType<Struct & B & Values<F>> {
  const inherited = 'layout' in base ? base.layout : undefined;
  const layout = { id: layouts.length, name, base: inherited, watched, isLock, beforeFree } as Layout;
  layout.members = new Map(inherited?.members);
  layout.parts = [{ offset: 0, parentOffset: 0, layout, label: isLock ? lockLabel(name) : label(name) }];
  layout.parts.push(...(inherited?.parts.slice(1) ?? []));

  const added: [string, Member][] = [];
  let end = inherited?.words ?? Header.WORDS;
  for (const [key, given] of Object.entries(fields)) {
    if (key in base.prototype) throw new TypeError(`${name} already has a member called ${key}`);
    const field = toField(`${name}.${key}`, given);
    const inner = field.type?.layout;
    const offset = roundUp(end, inner ? UNIT_WORDS : Math.min(field.words, 2));
    // A $ keeps the machine's own members out of a driver's way, and is no part of what reports call them.
    const shown = field.name ?? `${name}.${watched ? key : key.replace(/^\$/, '')}`;
    const member = { offset, field, label: (inner?.isLock ? lockLabel : label)(shown) };
    if (inner) embed(layout, inner, offset, member.label);
    layout.members.set(key, member);
    added.push([key, member]);
    end = offset + field.words;
  }
  layout.words = roundUp(end, UNIT_WORDS);

  const view = class extends (base as typeof Struct) {
    static readonly layout = layout;
  };
  defineAccessors(view.prototype, added, watched);
  layout.view = view;
  layouts.push(layout);
  return view as unknown as StructType<Struct & B & Values<F>>;
}

/** A struct of the machine itself. Its fields are plain memory, so a lock must guard them. */
export function coreStruct<Name extends string, F extends Fields, Shown extends keyof F = never>(
  name: Name,
  fields: F,
  options?: StructOptions & { shows?: Shown[] },
): CoreType<Name, F, Shown> {
  return extendStruct<Struct, F>(Struct, name, fields, options) as never;
}

/** Defines a driver's struct. Its fields are sequentially consistent, and each access is a scheduling point. */
export function struct<F extends Fields>(name: string, fields: F): StructType<Struct & Values<F>> {
  return extendStruct<Struct, F>(Struct, name, fields, { watched: true });
}

/** Makes a subclass, with its methods, the view of its layout. */
export function useAsView(type: StructType): void {
  type.layout.view = type;
}

/** `instanceof` would fail for a type that is not its layout's view. */
export function isA<T>(value: unknown, type: StructType<T>): value is T {
  return value instanceof Struct && i32[value.$at + Header.type] === type.layout.id;
}

export function offsetOf(type: StructType<unknown>, field: string): number {
  return (type.layout.members.get(field) as Member).offset;
}

export function parentOf<T>(member: Struct): T {
  return deref<T>(i32[live(member) + Header.parent]);
}

/** The struct of the given type that `member` is embedded in. */
export function containerOf<T>(member: Struct, type: StructType<T>): T {
  for (let at = live(member); i32[at + Header.parent] !== 0;) {
    const parent = i32[at + Header.parent];
    at = addressOf(parent);
    let layout: Layout | undefined = layouts[i32[at + Header.type]];
    while (layout && layout !== type.layout) layout = layout.base;
    if (layout) return deref<T>(parent);
  }
  throw new TypeError(`${labelName(i32[member.$at + Header.label])} is not inside a ${type.layout.name}`);
}
