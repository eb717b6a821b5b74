// How objects lie in shared memory. A reference is (address in 16-byte units << 9) | generation, and a live object's
// first word is its own reference, so any use of a freed one is noticed.
import { Region } from '../base/layout.js';
import type { Carries } from './visibility.js';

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

export const layouts: Layout[] = [];

export function offsetOf(type: StructType<unknown>, field: string): number {
  return (type.layout.members.get(field) as Member).offset;
}
