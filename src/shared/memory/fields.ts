// Arrays in structs, and atomic read-modify-write on fields.
import { settings } from '../actor/cpu.js';
import { f64, i32 } from '../arena/arena.js';
import { label, lockLabel } from '../arena/labels.js';
import { Ev } from '../log/events.js';
import { retell } from '../log/trace.js';
import { point } from '../sched/point.js';
import { checkedInt, checkedLong, refOf } from './accessors.js';
import { type Field, Header, layouts, type Member, Struct, type StructType, UNIT_WORDS } from './layouts.js';
import { describeValue, fieldName, tellAccess } from './names.js';
import { embed, extendStruct, roundUp, toField, useAsView, type ValueOf } from './struct.js';
import { deref, derefOrNull, live } from './views.js';

export interface SharedArray<T> extends Struct {
  readonly length: number;
  get(index: number): T;
  set(index: number, value: T): void;
}

const MAX_ARRAY_WORDS = 1 << 16;
const elementFields = new Map<number, { field: Field<unknown>; length: number }>();

function encode(field: Field<unknown>, value: unknown): number {
  if (field.kind === 'ref') return refOf(value);
  if (field.kind === 'bool') return value ? 1 : 0;
  if (field.kind === 'int') return checkedInt(value);
  throw new TypeError('this needs an int, bool or ref field');
}

function decode(field: Field<unknown>, word: number): unknown {
  return field.kind === 'ref' ? derefOrNull(word) : field.kind === 'bool' ? word !== 0 : word;
}

/** Finds a field or an element, after the scheduling point for touching it. */
function locate(object: Struct, key: PropertyKey, event: Ev): [at: number, field: Field<unknown>] {
  const type = i32[object.$at + Header.type];
  const elements = elementFields.get(type);
  let member: Member | undefined;
  if (elements) {
    const { field, length } = elements;
    if (typeof key !== 'number' || !Number.isInteger(key) || key < 0 || key >= length) {
      throw new RangeError(`index ${String(key)} is outside an array of ${length}`);
    }
    member = { field, offset: Header.WORDS + key * field.words, label: i32[object.$at + Header.label] };
  } else {
    member = layouts[type].members.get(key as string);
    if (!member) throw new TypeError(`${layouts[type].name} has no field ${String(key)}`);
  }
  if (member.field.kind !== 'embedded') {
    point(event, member.label, 0);
    if (settings.tracing && event === Ev.read) tellAccess(object, key, object.$at + member.offset, member.field);
    else if (settings.tracing) retell(`write ${fieldName(object, key)}`);
  }
  return [live(object) + member.offset, member.field];
}

/** A fixed-length array field. Embedded locks in it share one lockdep class. */
export function array<F extends Field<unknown> | StructType<unknown>>(
  element: F,
  length: number,
): StructType<SharedArray<ValueOf<F>>> {
  const field = toField('array element', element);
  if (!Number.isInteger(length) || length < 1 || length * field.words > MAX_ARRAY_WORDS) {
    throw new RangeError(`an array holds from 1 element to ${MAX_ARRAY_WORDS * 4} bytes, not ${length} elements`);
  }
  class View extends extendStruct(Struct, 'array', {}, { watched: true }) {
    get length(): number {
      return length;
    }

    get(index: number): ValueOf<F> {
      const [at] = locate(this, index, Ev.read);
      if (field.kind === 'embedded') return deref(i32[at]);
      return (field.kind === 'long' ? f64[at >> 1] : decode(field, Atomics.load(i32, at))) as ValueOf<F>;
    }

    set(index: number, value: ValueOf<F>): void {
      const [at] = locate(this, index, Ev.write);
      if (settings.tracing && field.kind !== 'embedded') tellAccess(this, index, at, field, value);
      if (field.kind === 'long') f64[at >> 1] = checkedLong(value);
      else Atomics.store(i32, at, encode(field, value));
    }
  }
  const { layout } = View;
  const inner = field.type?.layout;
  if (inner) {
    const name = (inner.isLock ? lockLabel : label)(`${inner.name}[]`);
    for (let i = 0; i < length; i++) embed(layout, inner, Header.WORDS + i * field.words, name);
  }
  layout.words = roundUp(Header.WORDS + length * field.words, UNIT_WORDS);
  elementFields.set(layout.id, { field, length });
  useAsView(View);
  return View;
}

type Key<S> = S extends SharedArray<unknown> ? number : keyof S;
type Value<S, K> = S extends SharedArray<infer T> ? T : S[K & keyof S];

/** Stores `value` if the field or element holds `expected`. Returns what it held. */
export function cmpxchg<S extends Struct, K extends Key<S>>(
  object: S,
  key: K,
  expected: Value<S, K>,
  value: Value<S, K>,
): Value<S, K> {
  const [at, field] = locate(object, key, Ev.write);
  const old = decode(field, Atomics.compareExchange(i32, at, encode(field, expected), encode(field, value)));
  if (settings.tracing) {
    const outcome = encode(field, old) === encode(field, expected) ? 'done' : `fails, it is ${describeValue(old)}`;
    retell(`cmpxchg ${fieldName(object, key)} from ${describeValue(expected)} to ${describeValue(value)}: ${outcome}`);
  }
  return old as Value<S, K>;
}

export function xchg<S extends Struct, K extends Key<S>>(object: S, key: K, value: Value<S, K>): Value<S, K> {
  const [at, field] = locate(object, key, Ev.write);
  const old = decode(field, Atomics.exchange(i32, at, encode(field, value)));
  if (settings.tracing) retell(`xchg ${fieldName(object, key)} = ${describeValue(value)}: was ${describeValue(old)}`);
  return old as Value<S, K>;
}

/** Adds to an int field or element and returns the sum. */
export function atomicAddReturn<S extends Struct>(object: S, key: Key<S>, amount: number): number {
  const [at, field] = locate(object, key, Ev.write);
  if (field.kind !== 'int') throw new TypeError('atomicAddReturn needs an int field');
  const sum = (Atomics.add(i32, at, checkedInt(amount)) + amount) | 0;
  if (settings.tracing) retell(`add ${amount} to ${fieldName(object, key)}: now ${sum}`);
  return sum;
}
