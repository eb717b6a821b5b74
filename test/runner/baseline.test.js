// Comparing a study with an earlier one, and the costs of a virtual one. Nothing here measures.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { changesOf, withBaseline } from '../../dist/runner/bench/baseline.js';
import { bench } from '../../dist/runner/bench/bench.js';
import { costsOf } from '../../dist/runner/bench/costs.js';
import { studyCsv, studyLines } from '../../dist/runner/bench/output.js';
import { checkStudy, readStudy } from '../../dist/runner/html/study-file.js';
import { studyPage } from '../../dist/runner/html/study-page.js';
import { ROOT, scratch } from '../helpers.js';

const fixture = (name) => readStudy(join(ROOT, 'test/fixtures', name));

/** Each row is a series and the least, median and greatest of its one figure. */
function study(rows, others = {}) {
  const table = {
    name: 'range',
    title: 'Title',
    variable: 'pages',
    metrics: [{ key: 'wait', label: 'wait', unit: 'µs' }],
    rows: rows.map(([series, min, median, max]) => ({ series, x: 1, values: { wait: { median, min, max } } })),
  };
  return {
    ...fixture('study-v2.json'),
    study: 'lock-drop',
    latencies: { ioLatency: 100 },
    repeats: 5,
    warnings: [],
    tables: [table],
    ...others,
  };
}

const compare = (now, result) => withBaseline(now, { file: '<old>.json', result });
const ROW = ['held', 9, 10, 11];

describe('a comparison', () => {
  const compared = compare(
    study([ROW, ['yours (new (2).ts cure=x), held', 4, 5, 6], ['yours (new (2).ts cure=x), dropped', 20, 22, 24]]),
    study([ROW, ['yours (old.ts), dropped', 19, 20, 21], ['yours (old.ts), held', 9, 10, 11]]),
  );

  test("matches the user's rows under another path, and tells a change from the spread", () => {
    expect(compared.tables[0].rows.map(({ baseline }) => baseline.wait)).toEqual([
      { median: 10, min: 9, max: 11, change: 0, withinSpread: true },
      { median: 10, min: 9, max: 11, change: -0.5, withinSpread: false },
      { median: 20, min: 19, max: 21, change: 0.1, withinSpread: true },
    ]);
    expect(compared.warnings).toEqual([]);
  });

  test('is in the table, the CSV and the page', () => {
    expect(studyLines(compared).join('\n')).toMatch(
      /since <old>\.json.*held +1 +-50%, from 10\n.*dropped +1 +\(\+10%\)\n.*Your driver: 1 of 2 .*built-in rows: 0 of 1 /s,
    );
    expect(studyCsv(compared)).toMatch(/,max,baseline_median,.*,within_spread\n.*\n.*,5,4,6,10,9,11,-0.5,false\n/);
    const page = studyPage(checkStudy(JSON.parse(JSON.stringify(compared)), 'new.json'));
    expect(page).toMatch(/Changes since &#60;old&#62;\.json.*<td>-50%, from 10<\/td>/s);
  });

  test.each([
    [0, 'up, from 0'],
    [2, '5 times, from 2'],
    [10, 'same'],
  ])('from %d to 10 reads "%s"', (before, text) => {
    const { tables } = changesOf(compare(study([ROW]), study([['held', before, before, before]])));
    expect(tables[0].cells[1]).toEqual(['held', '1', text]);
  });

  test.each(['study-v1.json', 'study-v2.json'])('finds every figure of %s again', (name) => {
    const { rows } = compare(fixture(name), fixture(name)).tables[0];
    expect(rows.map(({ baseline }) => Object.keys(baseline))).toEqual(rows.map(({ values }) => Object.keys(values)));
  });

  const host = { ...study([]).host, cpu: 'Z80' };
  const virtual = { mode: 'virtual', costs: { wake: 5 } };
  test.each([
    [{}, { latencies: { ioLatency: 7 } }, [/--io-latency was 7 µs, and now it is 100 µs/]],
    [{}, { linux: 'latest' }, [/--linux was latest/]],
    [{}, { version: fixture('study-v1.json').version }, [/earlier release/]],
    [{}, { host }, [/the host was Z80/]],
    [virtual, { ...virtual, host }, []],
    [virtual, { ...virtual, costs: { wake: 6 } }, [/--cost wake was 6 ns, and now it is 5 ns/]],
    [{ ...virtual, seed: 7 }, { ...virtual, seed: 1 }, [/--seed was 1, and now it is 7/]],
    [{ seed: 7 }, { seed: 1 }, []],
    [{}, { repeats: 1 }, [/fewer than 4 repeats/]],
    [study([ROW, ['yours (a.ts)', 1, 1, 1]]), {}, [/lacks 1 row.*no figures of your driver/]],
    [{}, study([ROW, ['yours (a.ts)', 1, 1, 1]]), [/this run has none/]],
  ])('warns of what else differs (%#)', (now, before, warnings) => {
    expect(compare(study([ROW], now), study([ROW], before)).warnings).toEqual(
      warnings.map((pattern) => expect.stringMatching(pattern)),
    );
  });
});

test.each([
  ['', 'the file is empty'],
  ['{"format": "mirrorlab-study", "ver', 'cut short'],
  ['study,table,series\n', 'not the JSON of a study'],
  ['{"format": "mirrorlab-study", "version": 2}', 'the study is damaged'],
])('a baseline that holds %j is refused', (text, message) => {
  const path = join(scratch(), 'old.json');
  writeFileSync(path, text);
  expect(() => readStudy(path)).toThrow(message);
});

test('a cost may have a unit', () => {
  expect(costsOf({ wake: '1.1us', Copy: ' 7 ns', spin: '0', slack: '2µs', lock: '3' })).toMatchObject({
    wake: 1100,
    copy: 7,
    spin: 0,
    slack: 2000,
    lock: 3,
    access: 10,
  });
});

const baseline = (result) => ({ file: 'old.json', result });
test.each([
  ['progress', { baseline: baseline(study([ROW])) }, 'old.json: the baseline is of the study "lock-drop"'],
  ['lock-drop', { baseline: baseline(study([ROW])), virtual: true }, 'is in real time'],
  ['lock-drop', { baseline: baseline(study([])) }, 'has no figures'],
  ['lock-drop', { costs: { wake: '1' } }, 'add --virtual'],
  ['lock-drop', { virtual: true, costs: { wak: '1' } }, 'did you mean "wake"?'],
  ['lock-drop', { virtual: true, costs: { access: '0' } }, '--cost access must be a time from 1 to 1000000 ns'],
  ['lock-drop', { virtual: true, costs: { wake: '2ms' } }, 'from 0 to 1000000 ns'],
  ['lock-drop', { virtual: true, costs: { wake: '1,5us' } }, 'not "1,5us"'],
  ['lock-drop', { virtual: true, costs: { wake: '' } }, 'not ""'],
])('%s is refused before it measures (%#)', async (name, options, message) => {
  const onProgress = () => expect.unreachable();
  await expect(bench(name, { ...options, onProgress })).rejects.toThrow(message);
});
