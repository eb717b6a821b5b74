// Generated tables are written in each way that DWARF allows, and must be read back the same.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { readInlinedCalls } from '../../dist/runner/c/wasm/dwarf-inlines.js';
import { readLineUnits } from '../../dist/runner/c/wasm/dwarf-lines.js';
import { cString, dwarfUnit, fixed, sleb, uleb, vector } from './encode.js';

const ARGUMENT_COUNTS = [0, 1, 1, 1, 1, 0, 0, 0, 1, 0, 0, 1, 2];
const FILES = ['', '/src/a b.c', '/usr/é.h', '/top.c', '/other/x.h'];
const FILE_TABLE = [
  ...['/src', '/usr/include', ''].flatMap(cString),
  ...[
    ['a b.c', 1],
    ['../é.h', 2],
    ['top.c', 0],
    ['/other/x.h', 1],
  ].flatMap(([file, folder]) => [...cString(file), folder, ...uleb(999), 0]),
  0,
];
/** A column, flags, a discriminator, and an opcode that only the header's counts describe. */
const NOISE = [[], [5, ...uleb(300)], [6], [10], [0, 2, 4, 7], [13, ...uleb(200), 1]];

const lineUnits = fc.record({
  lineBase: fc.integer({ min: -8, max: 0 }),
  lineRange: fc.integer({ min: 9, max: 20 }),
  addressSize: fc.constantFrom(4, 8),
  sequences: fc.array(
    fc.record({
      start: fc.option(fc.nat(1 << 24), { freq: 4 }),
      tail: fc.nat(9),
      steps: fc.array(
        fc.record({
          bytes: fc.oneof(fc.nat(30), fc.nat(60_000)),
          lines: fc.oneof(fc.integer({ min: -8, max: 12 }), fc.integer({ min: -90_000, max: 90_000 })),
          file: fc.integer({ min: 1, max: 4 }),
          way: fc.constantFrom('special', 'constant', 'fixed', 'plain'),
          noise: fc.constantFrom(...NOISE),
        }),
      ),
    }),
    { maxLength: 4 },
  ),
});

function writeLines({ lineBase, lineRange, addressSize, sequences }) {
  const first = ARGUMENT_COUNTS.length + 1;
  const jump = Math.floor((255 - first) / lineRange);
  const advance = ({ bytes, lines, way }) => {
    if (way === 'constant' && bytes >= jump) return [8, ...advance({ bytes: bytes - jump, lines, way: 'special' })];
    const special = first + lines - lineBase + lineRange * bytes;
    if (way === 'special' && lines >= lineBase && lines < lineBase + lineRange && special <= 255) return [special];
    return [...(way === 'fixed' ? [9, ...fixed(bytes, 2)] : [2, ...uleb(bytes)]), 3, ...sleb(lines), 1];
  };
  const program = sequences.flatMap(({ start, steps, tail }) => [
    ...[0, ...vector([2, ...fixed(start ?? -1, addressSize)])],
    ...steps.flatMap((step) => [...step.noise, 4, step.file, ...advance(step)]),
    ...[2, tail, 0, 1, 1],
  ]);
  const header = [1, 1, 1, lineBase & 255, lineRange, first, ...ARGUMENT_COUNTS, ...FILE_TABLE];
  return dwarfUnit([...fixed(header.length, 4), ...header, ...program]);
}

function meaning({ start, steps, tail }) {
  let [address, line] = [start, 1];
  const rows = steps.map(({ bytes, lines, file }) => ({ address: (address += bytes), line: (line += lines), file }));
  return { rows, end: address + tail };
}

test('line programs', () => {
  const property = fc.property(fc.array(lineUnits, { maxLength: 3 }), (units) => {
    const written = units.map(writeLines);
    expect(readLineUnits(Uint8Array.from(written.flat()))).toEqual(
      units.map(({ sequences }, index) => ({
        offset: written.slice(0, index).flat().length,
        files: FILES,
        sequences: sequences.filter(({ start }) => start !== null).map(meaning),
      })),
    );
  });
  fc.assert(property, { seed: 3, numRuns: 200 });
});

const ABBREVIATIONS = [
  ...[1, 0x11, 1, 0x25, 0x0e, 0x03, 0x08, 0x10, 0x17, 0x11, 0x01, 0, 0],
  ...[2, 0x1d, 1, 0x31, 0x13, 0x11, 0x01, 0x12, 0x06, 0x58, 0x0b, 0x59, 0x05, 0, 0],
  ...[3, 0x1d, 1, 0x55, 0x17, 0x58, 0x0f, 0x59, 0x06, 0, 0],
  ...[4, 0x2e, 0, 0x40, 0x18, 0x3f, 0x19, 0x02, 0x03, 0x02, 0x04, 0, 0],
  0,
];

const span = fc.tuple(fc.nat(1 << 20), fc.integer({ min: 1, max: 500 }));
const infoUnits = fc.record({
  unit: fc.nat(1 << 20),
  base: fc.nat(1000),
  size: fc.constantFrom(4, 8),
  calls: fc.array(
    fc.record({
      file: fc.nat(255),
      line: fc.nat(65_535),
      spans: fc.array(span, { minLength: 1, maxLength: 3 }),
      rebase: fc.option(fc.nat(1000)),
      dropped: fc.boolean(),
    }),
  ),
});

test('inlined calls', () => {
  const property = fc.property(fc.array(infoUnits, { maxLength: 3 }), (units) => {
    const [ranges, expected] = [[], []];
    const info = units.flatMap(({ unit, base, size, calls }) => {
      const entries = calls.flatMap(({ file, line, spans, rebase, dropped }) => {
        const from = spans.length > 1 ? (rebase ?? base) : 0;
        if (!dropped)
          for (const [at, length] of spans)
            expected.push({ start: from + at, end: from + at + length, unit, file, line });
        if (spans.length === 1)
          return [
            2,
            ...fixed(9, 4),
            ...fixed(dropped ? -1 : spans[0][0], size),
            ...fixed(spans[0][1], 4),
            file,
            ...fixed(line, 2),
          ];
        const entry = [3, ...fixed(ranges.length, 4), ...uleb(file), ...fixed(line, 4)];
        const pairs = spans.flatMap(([at, length]) => (dropped ? [-2, -2] : [at, at + length]));
        ranges.push(
          ...[...(rebase === null ? [] : [-1, rebase]), ...pairs, 0, 0].flatMap((value) => fixed(value, size)),
        );
        return entry;
      });
      const blocks = [4, ...vector([2, 2]), ...fixed(1, 2), 2, ...fixed(1, 4), 2];
      const root = [1, ...fixed(0, 4), ...cString('x.c'), ...fixed(unit, 4), ...fixed(base, size)];
      return dwarfUnit([...fixed(1, 4), size, ...root, ...blocks, ...entries, ...calls.map(() => 0), 0]);
    });
    const sections = {
      info: Uint8Array.from(info),
      abbrev: Uint8Array.from([0, ...ABBREVIATIONS]),
      ranges: Uint8Array.from(ranges),
    };
    expect(readInlinedCalls(sections)).toEqual(expected);
  });
  fc.assert(property, { seed: 4, numRuns: 200 });
});
