// Generated 64-bit modules are lowered and run, and must do what a plain model of their instructions does.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { lower } from '../../dist/runner/c/wasm/lower.js';
import { WasmModule } from '../../dist/runner/c/wasm/module.js';
import { custom, fixed, moduleOf, name, section, sleb, uleb, vector } from './encode.js';

const [I32, I64] = [0x7f, 0x7e];
const USED = 256;
const SEGMENT = Array.from({ length: 16 }, (_, index) => 200 + index);
const FIRST_SLOT = 70;
const RETURNED = [11n, 22n];

const i32 = (value) => [0x41, ...sleb(BigInt.asIntN(32, BigInt(value)))];
const i64 = (value) => [0x42, ...sleb(BigInt.asIntN(64, BigInt(value)))];
const constant = { i32, i64, f32: (bits) => [0x43, ...fixed(bits, 4)], f64: (bits) => [0x44, ...fixed(bits, 8)] };
const AS_I64 = { i32: [0xad], i64: [], f32: [0xbc, 0xad], f64: [0xbd] };

/** Each function's result is folded into its last local, which lies next to the ones that lowering adds. */
function build(code, { locals = 0, wide = true } = {}) {
  const sum = uleb(1 + locals);
  const body = (groups, bytes) => vector([...vector(groups), ...bytes, 0x0b]);
  const fold = [0x20, ...sum, ...i64(31), 0x7e, 0x7c, 0x21, ...sum];
  return moduleOf(
    section(
      1,
      vector([
        [0x60, 1, I32, 1, I64],
        [0x60, 0, 1, I64],
        [0x60, 0, 2, I64, I64],
      ]),
    ),
    section(2, vector([[...name('env'), ...name('memory'), 2, 7, 1, 1]])),
    section(3, vector([0, 1, 1])),
    section(4, vector([[0x70, wide ? 5 : 1, 100, 100]])),
    section(7, vector([[...name('run'), 0, 0]])),
    section(9, vector([[0, ...(wide ? i64 : i32)(FIRST_SLOT), 0x0b, ...vector([1, 2])]])),
    section(12, [2]),
    section(
      10,
      vector([
        body(
          [
            [...uleb(locals), 0x7d],
            [1, I64],
          ],
          [...code(fold), 0x20, ...sum],
        ),
        ...RETURNED.map((value) => body([], i64(value))),
      ]),
    ),
    section(
      11,
      vector([
        [1, ...vector(SEGMENT)],
        [0, ...i64(100), 0x0b, ...vector(SEGMENT)],
      ]),
    ),
    custom('.debug_str', [1, 2, 3]),
    custom('name', section(1, vector(['run', 'first', 'second'].map((text, index) => [index, ...name(text)])))),
  );
}

function start(bytes) {
  const lowered = lower(new WasmModule(bytes));
  const memory = new WebAssembly.Memory({ initial: 1, maximum: 1, shared: true });
  const { exports } = new WebAssembly.Instance(new WebAssembly.Module(lowered.wasm), { env: { memory } });
  return { ...lowered, run: exports.run, memory: new Uint8Array(memory.buffer, 0, USED) };
}

function trapOf(run) {
  try {
    run();
  } catch (error) {
    return { message: error.message, at: Number(/at run .*:(0x[0-9a-f]+)/.exec(error.stack)[1]) };
  }
}

const read = (memory, at, size) =>
  memory.slice(at, at + size).reduceRight((sum, byte) => sum * 256n + BigInt(byte), 0n);
const write = (memory, at, size, value) => void memory.set(fixed(value, size), at);

const LOADS = 'i32:4 i64:8 f32:4 f64:8 i32:1s i32:1 i32:2s i32:2 i64:1s i64:1 i64:2s i64:2 i64:4s i64:4';
const STORES = 'i32:4 i64:8 f32:4 f64:8 i32:1 i32:2 i64:1 i64:2 i64:4';
const ATOMICS = 'i32:4 i64:8 i32:1 i32:2 i64:1 i64:2 i64:4';
const UPDATES = [(a, b) => a + b, (a, b) => a - b, (a, b) => a & b, (a, b) => a | b, (a, b) => a ^ b, (_, b) => b];

function family(widths, prefix, first, rest) {
  return widths.split(' ').map((width, index) => {
    const [type, size] = width.split(':');
    return { op: [...prefix, first + index], type, size: parseInt(size), signed: size.endsWith('s'), ...rest };
  });
}

const ACCESSES = [
  ...family(LOADS, [], 0x28, { values: 0, gives: true }),
  ...family(STORES, [], 0x36, { values: 1, update: (_, value) => value }),
  ...family(ATOMICS, [0xfe], 0x10, { values: 0, gives: true }),
  ...family(ATOMICS, [0xfe], 0x17, { values: 1, update: (_, value) => value }),
  ...UPDATES.flatMap((update, index) => family(ATOMICS, [0xfe], 0x1e + 7 * index, { values: 1, gives: true, update })),
  ...family(ATOMICS, [0xfe], 0x48, {
    values: 2,
    gives: true,
    update: (old, wanted, value) => (old === wanted ? value : old),
  }),
];

// A step is its code, and its model, which changes the memory and gives the result if there is one.
const place = fc.nat(14).map((index) => 8 * index);
const word = fc.oneof(fc.constant(0n), fc.bigInt(0n, 2n ** 64n - 1n));
const padding = fc.integer({ min: 1, max: 5 });

const access = fc
  .tuple(fc.noBias(fc.constantFrom(...ACCESSES)), place, place, word, word, padding)
  .map(([{ op, type, size, signed, values, gives, update }, base, offset, a, b, pad]) => {
    const operands = [a, b].slice(0, values).map((value) => BigInt.asUintN(8 * size, value));
    return {
      code: [
        ...i64(base),
        ...operands.flatMap(constant[type]),
        ...op,
        Math.log2(size),
        ...uleb(offset, 2 * pad),
        ...(gives ? AS_I64[type] : []),
      ],
      gives,
      model(memory) {
        const old = read(memory, base + offset, size);
        if (update) write(memory, base + offset, size, update(old, ...operands));
        return signed ? BigInt.asUintN(Number(type.slice(1)), BigInt.asIntN(8 * size, old)) : old;
      },
    };
  });

const bulk = fc.tuple(place, place, fc.nat(8)).chain(([to, from, length]) =>
  fc.constantFrom(
    {
      code: [...i64(to), ...i64(from), ...i64(length), 0xfc, 10, 0, 0],
      model: (m) => m.copyWithin(to, from, from + length),
    },
    { code: [...i64(to), ...i32(from), ...i64(length), 0xfc, 11, 0], model: (m) => m.fill(from, to, to + length) },
    {
      code: [...i64(to), ...i32(3), ...i32(length), 0xfc, 8, 0, 0],
      model: (m) => m.set(SEGMENT.slice(3, 3 + length), to),
    },
    { code: [...i64(to), ...i32(1), 0xfe, 0, 2, 0, 0xad], gives: true, model: () => 0n },
    ...[
      ['i32', 4],
      ['i64', 8],
    ].map(([type, size], index) => ({
      code: [...i64(to), ...constant[type](0), ...i64(0), 0xfe, 1 + index, 2 + index, 0, 0xad],
      gives: true,
      model: (m) => (read(m, to, size) === 0n ? 2n : 1n),
    })),
  ),
);

const giving = (code, value) => ({ code, gives: true, model: () => value });

const other = (wide) =>
  fc
    .tuple(word, fc.nat(1), padding)
    .chain(([value, which, pad]) =>
      fc.constantFrom(
        giving([...(wide ? i64 : i32)(FIRST_SLOT + which), 0x11, ...uleb(1, pad), ...uleb(0, pad)], RETURNED[which]),
        giving([0x10, ...uleb(1 + which, pad)], RETURNED[which]),
        giving([0x3f, 0], 1n),
        giving([...i64(value), 0xc2], BigInt.asIntN(8, value)),
        giving([0x02, 2, ...i64(value), ...i64(5), 0x0b, 0x7d], value - 5n),
        giving([...i64(value), ...i64(5), ...i32(which), 0x1c, 1, I64], which ? value : 5n),
        giving([...i32(which), 0x04, I64, ...i64(value), 0x05, ...i64(5), 0x0b], which ? value : 5n),
        giving([0x02, I64, ...i64(value), ...i32(which), 0x0e, 2, 0, 0, 0, 0x0b], value),
        giving([0x43, 0, 0, 0x28, 0x42, 0xfc, 4], 42n),
        giving([0xd0, 0x70, 0xd1, 0xad], 1n),
        { code: [0xfe, 3, 0, 0x01], model() {} },
      ),
    );

const programs = fc.boolean().chain((wide) =>
  fc.record({
    wide: fc.constant(wide),
    locals: fc.nat(200),
    steps: fc.array(fc.oneof({ weight: 4, arbitrary: access }, bulk, other(wide)), { maxLength: 40, size: 'max' }),
  }),
);

const codeOf = (steps, fold) => steps.flatMap(({ code, gives }) => [...code, ...(gives ? fold : [])]);

test('lowered code computes what the 64-bit code means', () => {
  const property = fc.property(programs, ({ steps, ...shape }) => {
    const expected = new Uint8Array(USED);
    expected.set(SEGMENT, 100);
    let sum = 0n;
    for (const { model, gives } of steps) {
      const value = model(expected);
      if (gives) sum = BigInt.asIntN(64, 31n * sum + value);
    }
    const { run, memory } = start(build((fold) => codeOf(steps, fold), shape));
    expect(run()).toBe(sum);
    expect(Buffer.from(memory).toString('hex')).toBe(Buffer.from(expected).toString('hex'));
  });
  fc.assert(property, { seed: 1, numRuns: 200 });
});

test('a trap is where V8 says it is, and is assembly only after three nops', () => {
  const MARK = [...i64(0x123456789abcdefn), 0x1a];
  const property = fc.property(programs, fc.nat(4), ({ steps, ...shape }, nops) => {
    // The bytes of the pattern inside a constant are no trap.
    const decoy = [0x43, 1, 1, 1, 0, 0x1a];
    const bytes = build((fold) => [...codeOf(steps, fold), ...decoy, ...MARK, ...Array(nops).fill(1), 0], shape);
    const { run, moved, asmTraps } = start(bytes);
    const { at } = trapOf(run);
    expect(moved[Buffer.from(bytes).indexOf(Buffer.from(MARK)) + MARK.length + nops]).toBe(at);
    expect(asmTraps).toEqual(nops >= 3 ? [at] : []);
  });
  fc.assert(property, { seed: 2, numRuns: 40 });
});

test('an offset past 32 bits stays out of bounds', () => {
  const { run } = start(build((fold) => [...i64(0), 0x29, 3, ...uleb(0xdead000000000100n), ...fold]));
  expect(trapOf(run).message).toMatch(/out of bounds/);
});

test('the table and the names are read, and debug sections are dropped', () => {
  const module = new WasmModule(build(() => []));
  expect(module.slots.slice(FIRST_SLOT).map((index) => module.functionNames().get(index))).toEqual(['first', 'second']);
  expect(new WasmModule(lower(module).wasm).sections.flatMap((each) => each.name ?? [])).toEqual(['name']);
});

test('an instruction that is not known is refused, not copied', () => {
  expect(() => start(build(() => [0xfd, 0, 0, 0]))).toThrow(/unknown instruction 0xfd/);
});
