import { execFileSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { durationOf, machineSettings } from '../../dist/runner/options/options.js';
import { printable, shellWord, table, wrap } from '../../dist/runner/io/text.js';

test("users' text cannot drive the terminal", () => {
  expect(printable('a\x1b[2J\x9b\r\u202eb\té\n')).toBe('a\ufffd[2J\ufffd\ufffd\ufffdb\té\n');
});

test('a shell reads a pasted path back as it is', () => {
  const paths = ['plain/a.json', "it's here", '$HOME `x` *', '~', ''];
  const echoed = execFileSync('sh', ['-c', `printf '%s\\n' ${paths.map(shellWord).join(' ')}`], { encoding: 'utf8' });
  expect(echoed).toBe(`${paths.join('\n')}\n`);
});

test('tables align numbers to the right, and wrapping loses no word', () => {
  const rows = ['lock taken', 'a 1,000', 'longer 2'].map((row) => row.split(' '));
  expect(table(rows)).toEqual(['lock    taken', 'a       1,000', 'longer      2']);
  expect(wrap('one two three unbreakable-word x', 9, ' ')).toEqual([' one two', ' three', ' unbreakable-word', ' x']);
});

test('durations are read as people write them, within the limit', () => {
  expect(['500ms', '2', '1.5s', '1h30m', '30d'].map(durationOf)).toEqual([500, 2000, 1500, 5_400_000, 2_592_000_000]);
  for (const bad of ['0', '-1s', '31d', 'soon', '', '1..2']) expect(() => durationOf(bad)).toThrow('at most 30 days');
});

test.each([
  [{ gpus: 17 }, '--gpus must be a whole number from 1 to 16, not 17'],
  [{ memory: 31 }, '--memory must be a whole number from 32'],
  [{ tlbUnits: 1.5 }, '--tlb-units must be'],
])('a machine of %j is refused', (options, message) => expect(() => machineSettings(options)).toThrow(message));
