// What clang really emits, lowered and read, against the same C on this machine and against LLVM's own readers.
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { findCompiler } from '../../dist/runner/c/compiler.js';
import { lineTable } from '../../dist/runner/c/wasm/line-table.js';
import { lower } from '../../dist/runner/c/wasm/lower.js';
import { SectionId, WasmModule } from '../../dist/runner/c/wasm/module.js';
import { writeTree } from '../c/tree.js';

const FILES = {
  'foreign.h': `
    static inline __attribute__((always_inline)) unsigned long stir(unsigned long *at, unsigned long by) {
      if (by & 1)
        __atomic_fetch_xor(at, by, 5);
      return __atomic_add_fetch(at, by >> 3, 5);
    }`,
  'x.c': `#include "foreign.h"
    typedef unsigned long word;
    struct mixed { signed char a; short b; int c; word d; float e; double f; char text[300]; };
    static struct mixed all[4] = { { -1, -2, -3, 4, 5, 6, "seven" } };
    static word shared; static unsigned char tiny;
    static word twice(word x) { return 2 * x; }
    static word third(word x) { return x / 3; }
    word (*pick[])(word) = { twice, third };
    word dropped(word x) { return stir(&shared, x) + 1; }
    static inline __attribute__((always_inline)) word nested(word x) {
      return stir(&shared, x) ^
        stir(&all[1].d, x + 1);
    }
    word run(word x) {
      for (int i = 0; i < 500; i++) {
        struct mixed *m = &all[x >> 20 & 3], copy = all[x >> 30 & 3];
        word old = shared;
        x = x * 6364136223846793005 + 1442695040888963407;
        switch (x >> 61) {
        case 0: m->a = x; m->b = x >> 8; m->c = x >> 16; break;
        case 1: m->e = (short)x; m->f = (int)x / 4.0; break;
        case 2: *m = copy; break;
        case 3: __builtin_memset(m->text, x, x >> 40 & 255); break;
        case 4: __builtin_memmove(m->text + 3, m->text, x >> 40 & 255); break;
        case 5: x += nested(x); break;
        case 6: x += __atomic_compare_exchange_n(&shared, &old, x, 0, 5, 5) + __atomic_exchange_n(&tiny, x, 5); break;
        default: x += pick[x >> 9 & 1](x);
        }
        x += m->a + m->b + m->c + m->d + (long)m->e + (long)m->f + (signed char)m->text[x >> 50 & 255];
      }
      return x;
    }`,
  'main.c': '#include <stdio.h>\nunsigned long run(unsigned long);\nint main(void) { printf("%ld", run(7)); }',
};

test.each([['-O0'], ['-O1'], ['-O2', '-mreference-types', '-mmultivalue', '-mnontrapping-fptoint', '-mtail-call']])(
  '%s',
  (...flags) => {
    const root = writeTree(FILES);
    const run = ([program, ...args], input) =>
      execFileSync(program, args, { cwd: root, encoding: 'utf8', input, maxBuffer: 1 << 26 });
    const source = join(root, 'x.c');
    const { clang, linker } = findCompiler(source);
    const lines = ['-gline-tables-only', '-gdwarf-4', '-fdebug-compilation-dir=/'];
    run([...clang, '--target=wasm64', '-matomics', '-mbulk-memory', ...lines, ...flags, '-c', source]);
    run([...linker, '-mwasm64', '--no-entry', '--shared-memory', '--export=run', 'x.o', '-o', 'x.wasm']);
    run(['cc', 'x.c', 'main.c', '-o', 'native']);

    const module = new WasmModule(readFileSync(join(root, 'x.wasm')));
    const { wasm, moved } = lower(module);
    expect(`${new WebAssembly.Instance(new WebAssembly.Module(wasm)).exports.run(7n)}`).toBe(run(['./native']));

    const { offsets, fileOf, lines: lineOf } = lineTable(module, moved, [source]);
    const code = module.section(SectionId.code).start;
    const starts = [...moved.keys()].filter((at) => moved[at]);
    const stacks = run(
      ['llvm-symbolizer', '--obj=x.wasm', '--output-style=JSON'],
      starts.map((at) => `${at - code}\n`).join(''),
    )
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line).Symbol);
    const known = starts
      .map((at, index) => ({
        at,
        stack: stacks[index],
        line: stacks[index].find(({ FileName }) => FileName === source)?.Line,
      }))
      .filter(({ line }) => line);
    const ours = ({ at }) => {
      const row = offsets.findLastIndex((start) => start <= moved[at]);
      return fileOf[row] === 0 && lineOf[row];
    };
    expect(known.filter(({ stack }) => stack.length === 3).length).toBeGreaterThan(10);
    expect(known.map(ours)).toEqual(known.map(({ line }) => line));
  },
);
