import { expect, test } from 'vitest';
import { traceData } from '../../dist/runner/html/trace-data.js';
import { findLoop } from '../../dist/runner/output/loop.js';
import { traceTable } from '../../dist/runner/output/trace-table.js';

const numbered = (rows) => rows.map(([actor, kind, text, site], step) => ({ step, actor, kind, text, site }));
const squeezed = (lines) => lines.map((line) => line.trim().replace(/ +/g, ' '));
const times = (count, make) => Array.from({ length: count }, (_, i) => make(i));

test('rows that repeat are folded, but for an odd one and one that the finding cites', () => {
  const events = numbered(times(500, (i) => ['a', 'map', i === 200 ? 'the mistake' : `page ${i}`]));
  const more = (count) => `... the row above, ${count} more times but for the numbers ...`;
  expect(squeezed(traceTable(events, false, { related: [{ step: 300 }] })).slice(1)).toEqual([
    ...['0 page 0', more(198), '199 page 199', '200 the mistake', '201 page 201', more(97), '299 page 299'],
    ...['300 page 300', '301 page 301', more(197), '499 page 499'],
  ]);
  expect(traceTable(events, true)).toHaveLength(501);
});

test('an early operation keeps its steps only if the driver had a part in it', () => {
  const events = numbered([
    ['a', 'operation', 'mmap'],
    ['a', 'change', 'set-up'],
    ['a', 'operation', 'fault'],
    ['a', 'ref', 'the leak', 'd.ts:1'],
    ['a', 'operation', 'exit'],
  ]);
  expect(squeezed(traceTable(events, false)).slice(1)).toEqual([
    '0 > mmap',
    '2 > fault',
    '3 the leak d.ts:1',
    '4 > exit',
  ]);
});

test.each([2, 5, 20])('with %i actors and long paths the rows fit, and lose no word', (actors) => {
  const site = `/${'deep/'.repeat(30)}driver.ts:12`;
  const events = numbered(times(actors, (i) => [`thread${i}`, 'map', 'word '.repeat(30).trim(), site]));
  for (const width of [80, 120]) {
    const lines = traceTable(events, true, undefined, width);
    expect(lines.filter(({ length }) => length > width)).toEqual([]);
    expect(lines.join().match(/word/g)).toHaveLength(30 * actors);
    expect(lines.join().match(/deep\/driver\.ts:12/g)).toHaveLength(actors);
    expect(lines.join()).toContain(`thread${actors - 1}`);
  }
});

test('a livelock shows its first round, its last whole one, and their number', () => {
  const round = (i) => [`begin ${i}`, 'walk', 'walk', 'retry'].map((text) => ['a', 'api', text]);
  const events = numbered([
    ['a', 'operation', 'go'],
    ...times(101, round).flat().slice(0, -2),
    ['a', 'finding', 'end'],
  ]);
  const finding = { kind: 'livelock' };
  expect(squeezed(traceTable(events, false, finding, 120)).slice(1)).toEqual([
    ...['0 > go', '1 begin 0', '2 walk', '3 walk', '4 retry'],
    '... a went round this loop 100 times; steps 397 to 400 are its last whole round ...',
    ...['397 begin 99', '398 walk', '399 walk', '400 retry', '403 *** end'],
  ]);
  const { keySteps } = traceData(events, 'dmirror', findLoop(events, finding));
  expect(keySteps).toEqual([0, 1, 2, 3, 4, 397, 398, 399, 400, 403]);
});
