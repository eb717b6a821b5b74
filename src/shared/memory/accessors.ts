// The getters and setters of a struct's fields.
import { settings } from '../actor/cpu.js';
import { f64, i32 } from '../arena/arena.js';
import { Ev } from '../log/events.js';
import { point } from '../sched/point.js';
import { WatchedPair, writeWord } from '../watch/accessors.js';
import { readWord, WATCHED } from '../watch/state.js';
import { GENERATION_BITS, type Member, Struct, UNIT_WORDS } from './layouts.js';
import { deref, derefOrNull, usedAfterFree } from './views.js';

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
export function defineAccessors(prototype: object, members: [string, Member][], watched: boolean): void {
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
