// What carries a C driver through the commands and files. Nothing here needs a compiler.
import { mkdirSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { hunt, replay, stress } from '../../dist/index.js';
import { cInputsOf, flagsOfC, splitFlags } from '../../dist/runner/options/c-options.js';
import { vetFlags } from '../../dist/runner/replay/c-build.js';
import { formatReplay, readReplay } from '../../dist/runner/replay/file.js';
import { soak } from '../../dist/runner/soak/soak.js';
import { ROOT, scratch } from '../helpers.js';

const KEPT = join(ROOT, 'test/fixtures/replay-v1.replay.json');

function record(path, driver, c) {
  writeFileSync(path, formatReplay({ ...readReplay(KEPT), driver, c }, path));
  return path;
}

test('flags are split as a shell would, and nothing is expanded', () => {
  expect(splitFlags(`-DA=1  '-DB="x y"' -I a\\ b -DC=$HOME *.c`)).toEqual([
    '-DA=1',
    '-DB="x y"',
    '-I',
    'a b',
    '-DC=$HOME',
    '*.c',
  ]);
  expect(cInputsOf({ source: 'a b.c', cflags: ['-DA=x y'] })).toEqual({ source: ['a b.c'], cflags: ['-DA=x y'] });
  expect(() => splitFlags('-DA="x')).toThrow(/--cflags .* ends inside a quote/);
  expect(() => cInputsOf({ source: [1] })).toThrow('source must be a string or an array of strings');
  expect(() => cInputsOf({ headers: '' })).toThrow('--headers needs a path');
});

test('printed flags read back as they were', () => {
  const word = fc.string({ unit: fc.constantFrom(...'-D=a \'"\\$\n') });
  fc.assert(
    fc.property(fc.array(word, { minLength: 1 }), (cflags) => {
      const [, typed] = splitFlags(flagsOfC({ source: [], cflags })[0]);
      expect(splitFlags(typed)).toEqual(cflags);
    }),
    { seed: 1 },
  );
});

test('the options of a C driver are refused without one', async () => {
  const refusal = (flag) => new RegExp(`^${flag} is only for a C driver`);
  await expect(hunt({ source: 'x.c' })).rejects.toThrow(refusal('--source'));
  await expect(stress({ driver: 'two-pass', cflags: '' })).rejects.toThrow(refusal('--cflags'));
  await expect(replay(KEPT, { headers: '.' })).rejects.toThrow(refusal('--headers'));
  await expect(soak({ dir: scratch(), duration: '1ms', source: ['x.c'] })).rejects.toThrow(refusal('--source'));
});

test("a replay file's paths follow it when all move together, and stay when it moves alone", () => {
  const top = scratch();
  const inputsIn = (home) => ({
    source: [join(home, 'more.c')],
    cflags: ['-I', join(home, 'inc'), '-include', join(home, 'inc/a.h'), '-include', 'linux/mm.h', '-D', 'A=1'],
    headers: join(home, 'headers'),
    release: '6.12.1',
  });
  const [old, moved] = [join(top, 'old'), join(top, 'moved')];
  for (const folder of ['inc', 'headers', 'out']) mkdirSync(join(old, folder), { recursive: true });
  for (const file of ['d.c', 'more.c', 'inc/a.h']) writeFileSync(join(old, file), '');
  for (const name of ['a', 'b']) record(join(old, `out/${name}.json`), join(old, 'd.c'), inputsIn(old));

  renameSync(join(old, 'out/a.json'), join(top, 'a.json'));
  expect(readReplay(join(top, 'a.json'))).toMatchObject({ driver: join(old, 'd.c'), c: inputsIn(old) });
  renameSync(old, moved);
  expect(readReplay(join(moved, 'out/b.json'))).toMatchObject({ driver: join(moved, 'd.c'), c: inputsIn(moved) });
});

test('a file may hold harmless flags', () => {
  const flags =
    '-DA=1 -D B -UC -I inc -I/a/b -include x.h -Wall -Wno-error=format -w -O2 -std=gnu11 -fwrapv -fno-common';
  expect(() => vetFlags(splitFlags(`${flags} -fstrict-flex-arrays=3`), 'f')).not.toThrow();
});

test.each([
  '-fplugin=x',
  '-fpass-plugin=./x.so',
  '-Xclang -load',
  '-fuse-ld=x',
  '-ftime-trace',
  '-fproc-stat-report=out',
  '-fmodules',
  '-Wl,-o,x',
  '-Wp,-MD,x',
  '-o x',
  '-B.',
  '-MF x',
  '--config=x',
  '-include-pch x',
  '@more',
  '-I@more',
  '-D @more',
  '-include',
  'other.c',
])('%s in a file is refused before anything is built', async (flags) => {
  const path = record(join(scratch(), 'f.json'), 'c:test_hmm', { source: [], cflags: ['-DA', ...splitFlags(flags)] });
  for (const driver of [undefined, './fixed.c'])
    await expect(replay(path, { driver })).rejects.toThrow(/nothing was built.*--cflags$/);
});
