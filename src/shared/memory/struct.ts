// Defining a struct: its fields, and the layout and view type that follow from them.
import { label, lockLabel } from '../arena/labels.js';
import { defineAccessors } from './accessors.js';
import {
  type Field,
  Header,
  type Layout,
  layouts,
  type Member,
  Struct,
  type StructType,
  UNIT_WORDS,
} from './layouts.js';
import type { Carries, Visible } from './visibility.js';

/** One of the machine's own types. Drivers see its methods, and of its fields only `Shown`. */
export type CoreType<Name, F extends Fields, Shown extends keyof F> = StructType<
  Struct & Carries<Name> & Visible<Values<F>, Shown>
>;

function makeField<T>(kind: Field<T>['kind'], words: number, type?: StructType<unknown>, name?: string): Field<T> {
  return { kind, words, type, name } as Field<T>;
}

export type Fields = Record<string, Field<unknown> | StructType<unknown>>;
export type ValueOf<F> = F extends StructType<infer T> ? T : F extends Field<infer T> ? T : never;
export type Values<F extends Fields> = { -readonly [K in keyof F]: ValueOf<F[K]> };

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
