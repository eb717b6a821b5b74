import { readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { InputError } from '../../dist/runner/io/errors.js';
import { LIMITS } from '../../dist/runner/io/limits.js';
import { parseResult } from '../../dist/runner/program/parse-line.js';
import { parsePrograms, readPrograms } from '../../dist/runner/program/parse.js';
import { decodeText } from '../../dist/runner/io/read-text.js';
import { okWith } from '../../dist/workers/program/format.js';
import { ADVICE, CPU_OPS, DEVICE_OPS, MAPPING_KINDS } from '../../dist/workers/program/vocabulary.js';
import { ROOT, scratch } from '../helpers.js';

const parse = (text) => parsePrograms(text, 'p.hmm');

const CLEAN = `# café
program p
mmap 16 2 rw private => ok
thread
  dev0 read 16 2 => ok 0*2
thread
  write 18 1 255 => SIGSEGV 18
join
seen ok 0*2 | SIGSEGV 18
`;

const utf16 = (text) => Buffer.from(text, 'utf16le');
const spaced = (space) => CLEAN.replaceAll(' ', space);

test.each([
  ['a byte-order mark', `\ufeff${CLEAN}`],
  ['UTF-16', utf16(`\ufeff${CLEAN}`)],
  ['big-endian UTF-16', utf16(`\ufeff${CLEAN}`).swap16()],
  ['UTF-16 with no mark', utf16(CLEAN)],
  ['big-endian UTF-16 with no mark', utf16(CLEAN).swap16()],
  ['Latin-1', Buffer.from(spaced('\u00a0'), 'latin1')],
  ['Latin-1 among UTF-8', Buffer.concat([Buffer.from(`\ufeff${spaced('\u00a0')}`), Buffer.from('# é', 'latin1')])],
  ['CRLF', CLEAN.replaceAll('\n', '\r\n')],
  ['CR', CLEAN.replaceAll('\n', '\r')],
  ['Unicode line ends', CLEAN.replaceAll('\n', '\u2028')],
  ['no last line end', CLEAN.trimEnd()],
  ['tabs', spaced('\t')],
  ['no-break spaces', spaced('\u00a0')],
  ['characters of no width', spaced('\u200b \u200e')],
  ['colour codes', CLEAN.replace(/ok|mmap/g, '\x1b[32m$&\x1b[0m')],
  ['no spaces around the arrow or bar', CLEAN.replace(/ (=>|\|) /g, '$1')],
  ['capitals', CLEAN.toUpperCase().replace('PROGRAM P', 'PROGRAM p')],
  ['small letters', CLEAN.toLowerCase()],
  ['hexadecimal', CLEAN.replaceAll('16', '0x10').replaceAll('18', '0X12').replace('255', '0xFF')],
  ['a result spelled out', CLEAN.replaceAll('0*2', '0 0')],
])('a file with %s reads like the clean one', (_, data) => {
  expect(parse(decodeText(Buffer.from(data)))).toEqual(parse(CLEAN));
});

test('a result means the same packed or spelled out', () => {
  const items = fc.array(fc.oneof(fc.nat(3), fc.constantFrom('none', 'w')));
  const property = fc.property(items, (list) => {
    expect(parseResult(['ok', ...list.map(String)])).toBe(okWith(list));
    expect(parseResult(okWith(list).split(' '))).toBe(okWith(list));
  });
  fc.assert(property, { seed: 1 });
});

describe('a mistake gives its line, its cause and a way out', () => {
  test.each([
    ['', 1, 'the file is empty of operations; start it'],
    ['# nothing\n', 1, 'the file is empty of operations'],
    ['\n\nmmpa 0 1 rw private', 3, 'unknown operation "mmpa"; did you mean "mmap"?'],
    ['mmap 0 1 rw', 1, 'mmap takes 4 arguments, not 3; write it as "mmap P N PROT KIND"'],
    ['mmap 0 1 rw privat', 1, 'KIND cannot be "privat"; did you mean "private"?'],
    ['mprotect 0 1 execute', 1, 'use one of: none, r, rw'],
    ['read 1.5 1', 1, '"1.5" is not a whole number; write it as "read P N"'],
    ['snapshot 0 1', 1, 'did you mean "dev0 snapshot"?'],
    ['dev1 munmap 0 1', 1, 'leave out "dev1"'],
    ['dev0', 1, 'the operation is missing; use one of: read'],
    ['read 0 1 -> ok 0', 1, '"->" means nothing here; put "=>" before a result'],
    ['read 0 1 = ok 0', 1, 'put "=>" before a result'],
    ['read 0 1 // why', 1, 'start one with "#"'],
    ['read 0 1 =>', 1, 'the result is missing'],
    ['read 0 1 => EFALT', 1, 'did you mean "EFAULT"?'],
    ['read 0 1 => SIGSEGV', 1, 'write "SIGSEGV Q"'],
    ['read 0 1 => SIGBUS none', 1, 'write "SIGBUS Q"'],
    ['read 0 1 => EPERM 3', 1, 'takes nothing after it'],
    ['read 0 1 => ok 5..3', 1, 'is not a run'],
    ['read 0 1 => ok -1', 1, 'use a value from 0 to 4294967295'],
    ['dev0 snapshot 0 1 => ok zerro', 1, 'did you mean "zero"?'],
    ['unpin\nfork\nunpin', 2, 'this fork is never closed; add "exit"'],
    ['thread\nunpin\nprogram next', 1, 'this thread is never closed; add "join"'],
    ['unpin\njoin', 2, 'join has no thread before it'],
    ['thread\nfork\njoin', 3, 'the fork on line 2 is still open'],
    ['thread\nfork\nthread', 3, 'a thread cannot start threads'],
    ['fork => ok', 1, 'fork has no result'],
    ['program', 1, 'write "program NAME"'],
    ['program a\nprogram b\nunpin', 1, 'the program has no operations'],
    ['unpin\nseen ok', 2, 'needs a program with threads'],
    ['thread\nunpin\njoin\nseen ok | ok', 4, 'give one for each'],
    ['thread\nunpin\njoin\nseen ok\nunpin', 5, 'move it before them'],
    ['\x7fELF\0\0', 1, 'this is not text'],
  ])('%j', (text, line, message) => {
    expect(() => parse(text)).toThrow(InputError);
    expect(() => parse(text)).toThrow(`p.hmm:${line}: `);
    expect(() => parse(text)).toThrow(message);
  });

  test('whatever words a line is made of', () => {
    const words = [...Object.keys({ ...CPU_OPS, ...DEVICE_OPS }), 'dev0', 'seen', 'thread', 'join', '\n', '=>', '|'];
    const odd = ['ok', '0', '-1', '0x', '*', '..', '1..', '2*', 'w..3', 'constructor', '9'.repeat(400)];
    const property = fc.property(fc.array(fc.constantFrom(...words, ...odd)), fc.boolean(), (line, asResult) => {
      try {
        parse(`${asResult ? 'unpin => ok ' : ''}${line.join(' ')}`);
      } catch (error) {
        expect(error.message).toMatch(/^p\.hmm:\d+: [^\n]{10,200}; [^\n]+$/);
      }
    });
    fc.assert(property, { seed: 1, numRuns: 1000 });
  });
});

const END_PAGE = 2 ** 35 - 2 ** 33;

test.each([
  ['threads', (n) => `${'thread\nunpin\n'.repeat(n)}join`, 64],
  ['fork depth', (n) => 'fork\n'.repeat(n) + 'exit\n'.repeat(n), 32],
  ['operations with threads', (n) => `thread\nthread\n${'unpin\n'.repeat(n - 3)}join`, 100_000],
  ['pages visited', (n) => `read 0 ${n}`, 2 ** 20],
  ['pages in a result', (n) => `unpin => ok 0*${n}`, 2 ** 20],
  ['devices', (n) => `dev${n} evict`, 15],
  ['values', (n) => `write 0 1 ${n}`, 2 ** 32 - 1],
  ['the top of the address space', (n) => `munmap 0 ${n}`, END_PAGE],
  ['the bottom of the address space', (n) => `munmap -${n} 1`, 2 ** 33],
])('the limit on %s is exact, and is named', (_, text, most) => {
  expect(parse(text(most))).toHaveLength(1);
  expect(() => parse(text(most + 1))).toThrow(String(most));
});

test('a file that is too large, missing or a folder is refused by name', () => {
  const folder = scratch();
  const path = join(folder, 'p.hmm');
  expect(() => readPrograms([path])).toThrow(`${path}: no such file or directory`);
  expect(() => readPrograms([folder])).toThrow(InputError);
  writeFileSync(path, '');
  truncateSync(path, LIMITS.fileBytes + 1);
  expect(() => readPrograms([path])).toThrow(`${path}: the file is larger than the limit of 64 MiB`);
});

test('the manual has every operation and word', () => {
  const manual = readFileSync(join(ROOT, 'docs/programs.md'), 'utf8');
  const words = [
    ...Object.keys(CPU_OPS),
    ...Object.keys(DEVICE_OPS).map((name) => `devD ${name}`),
    ...MAPPING_KINDS,
    ...ADVICE,
  ];
  expect(words.filter((word) => !new RegExp(`\`${word}[ \`]`).test(manual))).toEqual([]);
});
