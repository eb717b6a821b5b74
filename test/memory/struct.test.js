import { describe, expect, test } from 'vitest';
import {
  array,
  atomicAddReturn,
  bool,
  cmpxchg,
  containerOf,
  GFP_NOFAIL,
  int,
  kfree,
  kzalloc,
  long,
  Mutex,
  ref,
  struct,
  TASK_SIZE,
  xchg,
} from '../../dist/shared/api.js';
import { findingOf, onMachine } from '../kit/local-machine.js';
import { create } from '../kit/scenarios.js';

const Inner = struct('inner', { value: int, lock: Mutex });
const Outer = struct('outer', {
  count: int,
  address: long,
  flag: bool,
  next: ref(),
  inner: Inner,
  numbers: array(int, 3),
  addresses: array(long, 3),
  inners: array(Inner, 2),
});

const withOuter = (body) =>
  onMachine(() => {
    const outer = create(Outer);
    body(outer);
    kfree(outer);
  });

const elements = (items) => Array.from({ length: items.length }, (_, i) => items.get(i));
const contents = ({ count, address, flag, next, inner, numbers, addresses, inners }) => [
  [count, address, flag, next, inner.value],
  elements(numbers),
  elements(addresses),
  elements(inners).map(({ value }) => value),
];

function fill(outer) {
  Object.assign(outer, { count: -(2 ** 31), address: TASK_SIZE - 1, flag: true });
  outer.inner.value = 2 ** 31 - 1;
  for (let i = 0; i < 3; i++) outer.numbers.set(i, -1 - i);
  for (let i = 0; i < 3; i++) outer.addresses.set(i, 2 ** 40 + i);
  for (let i = 0; i < 2; i++) outer.inners.get(i).value = 10 + i;
}

describe('a struct', () => {
  test('keeps every field apart, at the ends of its range', () =>
    withOuter((outer) => {
      fill(outer);
      expect(contents(outer)).toEqual([
        [-(2 ** 31), TASK_SIZE - 1, true, null, 2 ** 31 - 1],
        [-1, -2, -3],
        [2 ** 40, 2 ** 40 + 1, 2 ** 40 + 2],
        [10, 11],
      ]);
    }));

  test('is zeroed even where memory is used again', () =>
    onMachine(() => {
      const old = create(Outer);
      fill(old);
      old.next = old;
      kfree(old);
      const fresh = create(Outer);
      expect(fresh.$at).toBe(old.$at);
      expect(contents(fresh)).toEqual([
        [0, 0, false, null, 0],
        [0, 0, 0],
        [0, 0, 0],
        [0, 0],
      ]);
      kfree(fresh);
    }));

  test('is the same value however it is reached', () =>
    withOuter((outer) => {
      outer.next = outer.inner;
      expect(outer.next === outer.inner).toBe(true);
      expect(containerOf(outer.inners.get(1).lock, Inner) === outer.inners.get(1)).toBe(true);
      expect(containerOf(outer.inners.get(1).lock, Outer) === outer).toBe(true);
      expect(() => containerOf(outer.numbers, Inner)).toThrow('outer.numbers is not inside a inner');
    }));

  test('has atomic operations that return what they should', () =>
    withOuter((outer) => {
      expect([cmpxchg(outer, 'count', 1, 5), cmpxchg(outer, 'count', 0, 6), xchg(outer, 'count', 7)]).toEqual([
        0, 0, 6,
      ]);
      expect(atomicAddReturn(outer, 'count', 2 ** 31 - 7)).toBe(-(2 ** 31));
      expect([xchg(outer, 'flag', true), xchg(outer, 'flag', false)]).toEqual([false, true]);
      expect(cmpxchg(outer, 'next', null, outer)).toBe(null);
      expect(xchg(outer, 'next', null) === outer).toBe(true);
      expect([atomicAddReturn(outer.numbers, 2, 4), ...elements(outer.numbers)]).toEqual([4, 0, 0, 4]);
    }));

  test.each([
    ['an address in an int', (outer) => (outer.count = 2 ** 40), 'use long for addresses'],
    ['a fraction in an int', (outer) => outer.numbers.set(0, 0.5), 'signed 32-bit integer'],
    ['a plain object in a ref', (outer) => (outer.next = {}), 'private to one thread'],
    ['a field it does not have', (outer) => (outer.typo = 1), 'not extensible'],
    ['an index past the end', (outer) => outer.numbers.get(3), 'index 3 is outside an array of 3'],
    ['a negative index', (outer) => outer.numbers.set(-1, 0), 'outside an array'],
    ['xchg on a long', (outer) => xchg(outer, 'address', 1), 'needs an int, bool or ref field'],
    ['a type that is no struct', () => kzalloc(Map, GFP_NOFAIL), 'made by struct()'],
    ['a field that is no field', () => struct('bad', { list: [] }), 'field bad.list must be'],
    ['an empty array', () => array(int, 0), 'not 0 elements'],
  ])('refuses %s', (_, misuse, message) => withOuter((outer) => expect(() => misuse(outer)).toThrow(message)));
});

describe('generations', () => {
  test.each([
    ['reading', (outer) => outer.count],
    ['writing', (outer) => (outer.address = 1)],
    ['an embedded struct', (outer) => outer.inner.value],
    ['a lock in an array', (outer) => outer.inners.get(1).lock.lock()],
    ['an element', (outer) => outer.numbers.get(0)],
    ['an atomic operation', (outer) => xchg(outer, 'count', 1)],
    ['a second free', kfree],
  ])('%s after a free is noticed, even once the memory has a new owner', (_, touch) => {
    for (const reuses of [0, 1, 511]) {
      const finding = findingOf(() => {
        const outer = create(Outer);
        kfree(outer);
        for (let i = 1; i < reuses; i++) kfree(create(Outer));
        if (reuses > 0) expect(create(Outer).$at).toBe(outer.$at);
        touch(outer);
      });
      expect(finding).toEqual({ kind: 'use-after-free', title: 'a freed outer was used' });
    }
  });

  test('only what was allocated may be freed', () => {
    expect(findingOf(() => kfree(create(Outer).inner))).toMatchObject({ kind: 'api-misuse' });
  });
});
