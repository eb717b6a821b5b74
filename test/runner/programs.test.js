import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, describe, expect, test } from 'vitest';
import { Lab } from '../../dist/runner/lab/lab.js';
import { outcomesIn } from '../../dist/runner/runs/outcomes.js';
import { parsePrograms } from '../../dist/runner/program/parse.js';
import { okWith } from '../../dist/workers/program/format.js';
import { ROOT, runText, scratch } from '../helpers.js';

const lab = new Lab();
afterAll(() => lab.close());

const CLEAN = { ok: true, findings: [], mismatches: [] };
const explore = (text, schedules) =>
  outcomesIn(lab, parsePrograms(text, 'test.hmm'), { seed: 1, schedules, out: scratch() });
const read = (path) => readFileSync(join(ROOT, path), 'utf8');

describe('run', () => {
  const [LOWEST, END] = [-(2 ** 33), 2 ** 35 - 2 ** 33];

  test.each([LOWEST, -1, 2 ** 20 - 1, 2 ** 32 - 1, END - 2])(
    'pages %d and the next work like any others',
    async (at) => {
      const program = `
      mmap ${at} 2 rw private => ok
      dev0 write ${at} 2 4294967295 => ok
      dev1 migrate ${at} 2 => ok
      dev1 snapshot ${at} 2 => ok dev-w*2
      fork
        read ${at} 2 => ok 4294967295 0
      exit
      mremap ${at} 2 100 => ok
      read ${at} 1 => SIGSEGV ${at}
      dev0 read ${at} 1 => EFAULT
      dev0 read 100 2 => ok 4294967295 0`;
      expect(await runText(lab, program)).toMatchObject(CLEAN);
    },
  );

  test.each(['private', 'shared'])(
    'a %s mapping of the whole address space costs only what is touched',
    async (kind) => {
      const all = `${LOWEST} ${END - LOWEST}`;
      const program = `
      mmap ${all} rw ${kind} => ok
      write ${LOWEST} 1 1 => ok
      dev0 write ${END - 1} 1 2 => ok
      fork
        mprotect ${all} r => ok
      exit
      madvise ${all} pageout => ok
      mremap ${LOWEST} ${2 ** 33} 0 => ok
      read 0 1 => ok 1
      dev0 read ${END - 1} 1 => ok 2
      madvise 0 ${END} dontneed => ok
      munmap ${all} => ok`;
      expect(await runText(lab, program, { memory: 32 })).toMatchObject(CLEAN);
    },
  );

  test('memory that runs out is ENOMEM, nothing is lost, and it can be had again', async () => {
    const program = `
      mmap 0 200 rw private => ok
      write 0 200 1 => ENOMEM
      dev0 write 100 50 1 => ENOMEM
      munmap 8 192 => ok
      read 0 8 => ok 1..8
      mmap 8 8 rw private => ok
      dev0 write 8 8 1 => ok`;
    expect(await runText(lab, program, { memory: 32, swap: 16 })).toMatchObject(CLEAN);
  });

  test('forks nest to their limit', async () => {
    const program = `mmap 0 1 rw private\n${'fork\nadd 0 1 1\n'.repeat(32)}dev0 read 0 1 => ok 32\n${'exit\n'.repeat(32)}read 0 1 => ok 0`;
    expect(await runText(lab, program)).toMatchObject(CLEAN);
  });

  test('a program gets the devices that it names, unless told otherwise', async () => {
    const program = 'mmap 0 1 r private\ndev15 read 0 1 => ok 0';
    expect(await runText(lab, program)).toMatchObject(CLEAN);
    await expect(runText(lab, program, { gpus: 2 })).rejects.toThrow('--gpus must be at least 16');
  });
});

const examples = readdirSync(join(ROOT, 'examples')).filter((file) => file.endsWith('.hmm'));

test.each(examples)('examples/%s gives what it states', async (file) => {
  expect(await explore(read(`examples/${file}`), 1000)).toMatchObject(CLEAN);
});

test("the manual's programs give what they state", async () => {
  const programs = [...read('docs/programs.md').matchAll(/```hmm\n(.*?)```/gs)].map(([, text]) => text);
  expect(programs.length).toBeGreaterThan(2);
  expect(await explore(programs.join('\n'), 300)).toMatchObject(CLEAN);
});

/** One operation on a flat memory. It yields between pages; a change of layout is one step, as mmap_lock makes it. */
function* modelled(pages, line) {
  const device = line.startsWith('dev');
  const [name, first, count, argument] = line.split(' ').slice(device ? 1 : 0);
  const values = [];
  for (let i = 0, at = Number(first); i < count; i++, at++) {
    const page = pages[at];
    if (name === 'mmap') pages[at] = { rights: argument, value: 0 };
    else if (name === 'munmap') pages[at] = undefined;
    else if (name === 'mprotect') page.rights = argument;
    else if (name === 'madvise') page.value = 0;
    else {
      if (i > 0) yield;
      const { rights = 'none', value } = pages[at] ?? {};
      if (rights === 'none' || (rights === 'r' && name !== 'read'))
        return !device ? `SIGSEGV ${at}` : rights === 'r' ? 'EPERM' : 'EFAULT';
      if (name === 'read') values.push(value);
      else pages[at].value = Number(argument) + (name === 'add' ? value : i);
    }
  }
  return okWith(values);
}

/** Every outcome that sequential consistency allows, by trying every order of the threads' steps. */
function derive(threads, after, order = []) {
  const pages = [0, 1].map(() => ({ rights: 'rw', value: 0 }));
  const results = [...threads, after].map(() => []);
  function* steps(lines, index) {
    for (const [i, line] of lines.entries()) {
      if (i > 0) yield;
      results[index].push(yield* modelled(pages, line));
    }
  }
  const running = new Map(threads.map(steps).entries());
  for (const index of order) if (running.get(index).next().done) running.delete(index);
  if (running.size > 0)
    return [...new Set([...running.keys()].flatMap((index) => derive(threads, after, [...order, index])))].sort();
  Array.from(steps(after, threads.length));
  return [results.flat().join(' | ')];
}

describe('outcomes', () => {
  // The counts are worked out by hand, as a check on the model.
  test.each(
    [
      ['store buffering', 3, 'write 0 1 1; read 1 1 || write 1 1 1; read 0 1'],
      ['store buffering with a device', 3, 'dev0 write 0 1 1; dev0 read 1 1 || write 1 1 1; read 0 1'],
      ['message passing', 3, 'write 0 2 1 || read 1 1; read 0 1'],
      ['message passing between devices', 3, 'dev0 write 0 2 1 || dev1 read 1 1; dev1 read 0 1'],
      ['two reads of one page', 3, 'write 0 1 1 || dev0 read 0 1; dev0 read 0 1'],
      ['a chain of three threads', 7, 'write 0 1 1 || read 0 1; write 1 1 1 || read 1 1; read 0 1'],
      ['atomic adds', 1, 'add 0 1 1 || dev0 add 0 1 2 || dev1 add 0 1 4', 'read 0 1'],
      ['two changes of rights', 2, 'mprotect 0 2 r || mprotect 0 2 none', 'read 0 1; read 1 1'],
      ['mmap against munmap', 2, 'mmap 0 2 r private || munmap 0 2', 'read 0 1; dev0 read 1 1'],
      [
        'a device write against mprotect',
        3,
        'dev0 write 0 1 5 || mprotect 0 1 r; read 0 1; mprotect 0 1 rw',
        'read 0 1',
      ],
      ['a device write against dontneed', 3, 'dev0 write 0 1 5; dev0 read 0 1 || madvise 0 1 dontneed', 'read 0 1'],
    ].map(([name, count, racing, last = '']) => [name, count, racing, last]),
  )('reaches exactly what can be derived for %s', async (_, count, racing, last) => {
    const threads = racing.split(' || ').map((thread) => thread.split('; '));
    const after = last ? last.split('; ') : [];
    const derived = derive(threads, after);
    expect(derived).toHaveLength(count);
    const lines = ['mmap 0 2 rw private', ...threads.flatMap((thread) => ['thread', ...thread]), 'join', ...after];
    expect(await explore(lines.join('\n'), 300)).toMatchObject({ ...CLEAN, programs: [{ seen: derived }] });
  });

  test('fails on a stated outcome that it cannot reach, or a stated result that a schedule breaks', async () => {
    const racing = 'mmap 0 1 rw private\nthread\nwrite 0 1 1\nthread\nread 0 1';
    expect(await explore(`${racing}\njoin\nseen ok | ok 1\nseen ok | ok 2`, 50)).toMatchObject({
      ok: false,
      programs: [{ missed: [{ line: 8, outcome: 'ok | ok 2' }] }],
    });
    expect(await explore(`${racing} => ok 1\njoin`, 50)).toMatchObject({
      ok: false,
      mismatches: [{ line: 5, expected: 'ok 1', actual: 'ok 0' }],
    });
  });
});
