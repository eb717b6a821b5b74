import { afterAll, expect, test } from 'vitest';
import { exportC } from '../../dist/runner/export/c.js';
import { Lab, withLab } from '../../dist/runner/lab/lab.js';
import { parsePrograms } from '../../dist/runner/program/parse.js';
import { runText } from '../helpers.js';

const lab = new Lab();
afterAll(() => lab.close());

const SETUP = 'mmap 0 4 rw private\nwrite 0 4 1\nheard 0 4\n';

async function heardIn(opened, text) {
  const lines = (SETUP + text).split('\n');
  const { findings, programs } = await runText(opened, lines.join('\n'));
  expect(findings).toEqual([]);
  return programs[0].results.filter((_, i) => lines[i].startsWith('heard')).slice(1);
}

const stated = (result) => parsePrograms(`heard 0 3 => ${result}`, 'p.hmm')[0].expected[0];

test('a stated result may join its events in any order, and repeat them', () => {
  expect(stated('ok clear+unmap unmap+clear none')).toBe('ok unmap+clear*2 none');
  expect(stated('ok protection-vma*3')).toBe('ok protection-vma*3');
  expect(() => stated('ok unmap+claer none*2')).toThrow(/p\.hmm:1.*"claer" is no kind of event.*clear/);
});

test.each(['dmirror', 'two-pass', 'per-vma'])('with %s it tells each page its events, once', async (driver) => {
  const text = 'dev0 read 0 4\nmadvise 0 2 dontneed\nmunmap 1 2\nheard 0 4\nheard 0 4';
  const results = await withLab({ driver }, (opened) => heardIn(opened, text));
  expect(results).toEqual(['ok clear unmap+clear unmap none', 'ok none*4']);
});

test('a child hears only of its own memory, and its parent only of the fork', async () => {
  const results = await heardIn(lab, 'fork\nheard 0 4\nmunmap 0 1\nheard 0 4\nexit\nheard 0 4');
  expect(results).toEqual(['ok none*4', 'ok unmap none*3', 'ok protection-page*4']);
});

test('it outlives the process, and has heard the release', async () => {
  const [first, second] = await heardIn(lab, 'terminate\nheard 0 4\nheard 0 4');
  expect(first).toMatch(/^ok (unmap\+)?release\*4$/);
  expect(second).toBe('ok none*4');
});

test('an export to C names it as having no counterpart', () => {
  const { gaps } = exportC(parsePrograms('mmap 0 1 rw private\nheard 0 1 => ok unmap+clear', 'p.hmm'));
  expect(gaps).toEqual([expect.stringMatching(/^p\.hmm:2: .*heard/)]);
});
