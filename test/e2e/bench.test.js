// The studies' shapes, counts and errors. Nothing here depends on how fast the host is.
import { execFileSync } from 'node:child_process';
import { cpSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { create } from 'xmlbuilder2';
import { bench } from '../../dist/runner/bench/bench.js';
import { studyChart } from '../../dist/runner/bench/chart.js';
import { crowdingWarning } from '../../dist/runner/bench/host.js';
import { studyCsv, studyLines } from '../../dist/runner/bench/output.js';
import { formatSpread } from '../../dist/runner/studies/result.js';
import { Tally } from '../../dist/runner/studies/tally.js';
import { cli, ROOT, scratch } from '../helpers.js';
import { writeDriver } from '../soak-helpers.js';

const NAMES = ['two-pass', 'lock-drop', 'progress', 'intervals', 'migration', 'locks'];
const BRIEF = { duration: '1ms', repeats: 1, seed: 1 };
const BRIEF_FLAGS = ['--duration', '1ms', '--repeats', '1'];

test('a study that could measure nothing on your driver is no pass', async () => {
  const driver = writeDriver(scratch(), 'return -12;');
  const { code, stderr } = await cli(['bench', 'lock-drop', '--driver', driver, ...BRIEF_FLAGS]);
  expect([code, stderr]).toEqual([2, `Not tested: no case could be measured on ${driver}.\n`]);
});

const stored = () => JSON.parse(readFileSync(join(ROOT, 'test/fixtures/study-v1.json'), 'utf8'));
const seriesOf = ({ rows }) => [...new Set(rows.map(({ series }) => series))];
const leftOut = ({ warnings }) => warnings.filter((warning) => warning.startsWith('Left out'));

/** The medians of one metric along one series. */
function column({ rows }, series, key) {
  return rows.filter((row) => row.series.startsWith(series)).map(({ values }) => values[key]?.median);
}

/** Runs a study briefly, and checks what holds for all of them. */
async function study(name, options = {}) {
  const result = await bench(name, { ...BRIEF, ...options });
  expect(result).toMatchObject({ format: 'mirrorlab-study', version: 2, study: name, ok: true, findings: [] });
  for (const { rows, metrics } of result.tables) {
    for (const { values } of rows) {
      expect(metrics.map(({ key }) => key)).toEqual(expect.arrayContaining(Object.keys(values)));
      for (const { min, median, max } of Object.values(values))
        expect(0 <= min && min <= median && median <= max).toBe(true);
    }
  }
  expect(studyChart(result)).not.toMatch(/NaN|Infinity|undefined/);
  return result;
}

function driverFile(overrides) {
  const path = join(scratch(), 'mine.js');
  const base = JSON.stringify(join(ROOT, 'dist/driver/dmirror.js'));
  const source = `import { deriveDriver } from 'mirrorlab';\nimport base from ${base};\nexport default deriveDriver(base, { name: 'mine', ${overrides} });`;
  writeFileSync(path, source);
  return path;
}

describe('the studies', () => {
  test('two-pass waits as long as it says, and never finds its slot busy with one thread', async () => {
    const { tables, latencies, repeats } = await study('two-pass', { tlbLatency: 100, repeats: 2 });
    const [gpus, overlap] = tables;
    expect({ latencies, repeats }).toEqual({ latencies: { tlbLatency: 100 }, repeats: 2 });
    expect(column(gpus, 'sum', 'invalidationP50')).toEqual([100, 200, 400, 800]);
    expect(column(gpus, 'maximum', 'invalidationP50')).toEqual([100, 100, 100, 100]);
    // A simulated wait is never cut short; the histogram may round it down by a thousandth.
    expect(column(gpus, 'one pass', 'invalidationP50')[3]).toBeGreaterThan(799);
    expect(column(gpus, 'two passes', 'invalidationP50')[3]).toBeGreaterThan(99);
    expect(column(overlap, 'two passes', 'slotBusy')[0]).toBe(0);
    expect(column(overlap, 'one pass', 'slotBusy')).toEqual([undefined, undefined, undefined]);
  });

  test('lock-drop restarts once for each slow page, and walks a number of entries that grows as the square', async () => {
    const [range] = (await study('lock-drop')).tables;
    const pages = [1, 4, 16, 64];
    expect(column(range, 'held', 'restarts')).toEqual([0, 0, 0, 0]);
    expect(column(range, 'dropped', 'restarts')).toEqual(pages);
    column(range, 'held', 'entriesWalked').forEach((walked, i) => expect(walked).toBeLessThanOrEqual(2 * pages[i]));
    column(range, 'dropped', 'entriesWalked').forEach((walked, i) => expect(walked).toBeGreaterThan(pages[i] ** 2 / 2));
  });

  test('progress compares four ways, and invalidates no more often than asked', async () => {
    const [rate] = (await study('progress')).tables;
    expect(seriesOf(rate).map((series) => series.split(' (')[0])).toEqual([
      'retry',
      'back off',
      'write lock',
      'lock the range',
    ]);
    expect(column(rate, 'lock the range', 'retries')).toEqual([0, 0, 0, 0, 0]);
    for (const { x, values } of rate.rows) {
      expect(values.throughput.min).toBeGreaterThan(0);
      // The first comes at once, and a trial lasts at least 2 ms.
      expect(values.invalidations.max).toBeLessThanOrEqual(x + 0.5);
    }
  });

  test('intervals counts a callback for each notifier, and none for memory outside them', async () => {
    const [vmas, unmapping] = (await study('intervals', { tlbLatency: 0 })).tables;
    expect(column(vmas, 'one', 'unmapAllCallbacks')).toEqual([1, 1, 1, 1]);
    expect(column(vmas, 'a VMA', 'unmapAllCallbacks')).toEqual([2, 16, 128, 1024]);
    // A chunk of 2 MiB holds 32 of the VMAs.
    expect(column(vmas, 'a chunk', 'unmapAllCallbacks')).toEqual([1, 1, 4, 32]);
    expect(column(unmapping, 'a VMA', 'needlessCallbacks')).toEqual([0, 0, 0, 0]);
    expect(column(unmapping, 'a VMA', 'needlessRetries')).toEqual([0, 0, 0, 0]);
  });

  test('migration moves a THP whole, and leaves out a driver that cannot migrate', async () => {
    const driver = driverFile('migrate: undefined');
    const result = await study('migration', { tlbLatency: 0, driver });
    const [timeslice, size] = result.tables;
    expect(seriesOf(timeslice)).toEqual([
      ...['no', '1 ms', '5 ms'].map((ms) => `${ms} timeslice (gpusvm)`),
      `yours (${driver})`,
    ]);
    expect(seriesOf(size)).toEqual(['base pages (dmirror)', 'THP (dmirror)']);
    expect(column(size, 'base', 'pagesBack')).toEqual([1, 8, 64, 512]);
    expect(column(size, 'base', 'cpuFaults')).toEqual([1, 8, 64, 512]);
    expect(column(size, 'THP', 'pagesBack')).toEqual([512, 512, 512, 512]);
    expect(column(size, 'THP', 'cpuFaults')).toEqual([1, 1, 1, 1]);
    expect(leftOut(result)).toEqual([
      `Left out yours (${driver}), base pages: "dev0 migrate 0 512" gave unsupported.`,
      `Left out yours (${driver}), THP: "dev0 migrate-huge 0 512" gave unsupported.`,
    ]);
  });

  test('locks measures every lock on 1 to 8 threads, and has no use for a driver', async () => {
    const result = await study('locks', { driver: 'two-pass' });
    const [exclusive, readers] = result.tables;
    expect(exclusive.rows.map(({ x }) => x)).toEqual(Array(7).fill([1, 2, 4, 8]).flat());
    expect(seriesOf(readers)).toEqual(['rwsem', 'seqcount', 'multithreading RwLock']);
    for (const { x, values } of exclusive.rows) {
      expect(values.fairness.min).toBeGreaterThanOrEqual(1 / x);
      expect(values.fairness.max).toBeLessThanOrEqual(1);
    }
    expect(leftOut(result)).toEqual(['Left out yours (two-pass): this study runs no driver code.']);
    expect(result.warnings.some((warning) => warning.startsWith('Up to 8 threads'))).toBe(availableParallelism() < 8);
  });

  test('locks says so when the multithreading package is not installed', () => {
    const folder = scratch();
    for (const name of ['dist', 'package.json']) cpSync(join(ROOT, name), join(folder, name), { recursive: true });
    mkdirSync(join(folder, 'node_modules'));
    for (const name of Object.keys(JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8')).dependencies))
      symlinkSync(join(ROOT, 'node_modules', name), join(folder, 'node_modules', name), 'junction');
    const args = [join(folder, 'dist/runner/cli.js'), 'bench', 'locks', '--json', ...BRIEF_FLAGS];
    const result = JSON.parse(execFileSync(process.execPath, args, { encoding: 'utf8' }));
    expect(leftOut(result)).toEqual(Array(2).fill(expect.stringContaining('multithreading cannot be imported')));
    expect(result.tables.map((table) => seriesOf(table).length)).toEqual([6, 2]);
  });

  test('a driver that breaks a rule gives a finding and no figures, and ours go on', async () => {
    const result = await bench('two-pass', { ...BRIEF, tlbLatency: 0, driver: driverFile('unmap() {}') });
    expect(result).toMatchObject({ ok: false, findings: [{ kind: 'stale-mapping' }] });
    expect(seriesOf(result.tables[1])).toEqual(['one pass (dmirror)', 'two passes (two-pass)']);
    expect(leftOut(result)).toEqual([expect.stringContaining('broke a rule')]);
  });

  test('an interrupted study keeps its whole repeats', async () => {
    const stop = new AbortController();
    const onProgress = (repeat, series) => repeat === 2 && series.startsWith('dropped') && stop.abort();
    const { repeats, tables } = await study('lock-drop', {
      repeats: 50,
      ioLatency: 0,
      signal: stop.signal,
      onProgress,
    });
    expect([repeats, tables[0].rows.length]).toEqual([1, 8]);
  });
});

describe('figures', () => {
  test('a tally sums trials, and takes percentiles over all their times', () => {
    const tally = new Tally();
    for (const first of [1, 51]) {
      const wait = Array.from({ length: 50 }, (_, i) => first + i);
      const notes = [{ times: { wait }, counts: { locks: 1 } }, { counts: { locks: 3 } }];
      tally.add({ seconds: 2, counters: { seqRetry: 10 }, notes });
    }
    for (const percent of [50, 99, 100]) expect(tally.percentile('wait', percent)).toBeCloseTo(percent, 0);
    expect([tally.perSecond('locks'), tally.per('seqRetry', 'wait'), tally.byThread('locks')]).toEqual([
      2,
      0.2,
      [2, 6],
    ]);
    expect(tally.percentile('other', 50)).toBeNaN();
  });

  test.each([
    [[1024, 1024, 1024], '1024'],
    [[0.12345, 0.1, 0.15], '0.123 ±20%'],
    [[999_900, 999_000, 1_000_000], '1M ±0%'],
    [[12_345, 10, 50_000], '12.3k (10..50k)'],
    [[0, 0, 2], '0 (0..2)'],
  ])('%j is written %s', ([median, min, max], text) => {
    expect(formatSpread({ median, min, max })).toBe(text);
  });

  test('only more threads than cores are worth a warning', () => {
    expect(crowdingWarning(availableParallelism())).toEqual([]);
    expect(crowdingWarning(availableParallelism() + 1)).toHaveLength(1);
  });

  test('a stored study is shown as a table and as CSV, with every figure', () => {
    const result = stored();
    const { median, min, max } = result.tables[0].rows[0].values.writerP50;
    const lines = studyCsv(result).trimEnd().split('\n');
    expect(lines.slice(0, 2)).toEqual([
      'study,table,series,variable,x,metric,unit,median,min,max',
      `lock-drop,range,held (dmirror),pages a fault,1,writerP50,µs,${median},${min},${max}`,
    ]);
    expect(lines).toHaveLength(1 + result.tables[0].rows.flatMap(({ values }) => Object.keys(values)).length);
    expect(studyLines(result)).toContain('Assumed: reading a page of a file takes 100 µs (--io-latency).');
  });

  test("a chart has a panel for each charted metric, and a driver's name stays text in it", () => {
    const result = stored();
    result.tables[0].rows[0].series = '<script>a&lt;b & "c"\u0001</script>';
    const svg = create(studyChart(result)).root();
    const all = (name) => svg.filter(({ node }) => node.nodeName === name, false, true);
    expect(all('g')).toHaveLength(result.tables[0].metrics.filter(({ chart }) => chart).length);
    expect(all('script')).toEqual([]);
    expect(studyChart(result)).toContain('>&lt;script&gt;a&amp;lt;b &amp; "c"\ufffd&lt;/script&gt;<');
  });
});

describe('the command', () => {
  test('alone it lists the studies', async () => {
    const { code, stdout } = await cli(['bench', '--json']);
    expect([code, JSON.parse(stdout).map(({ name }) => name)]).toEqual([0, NAMES]);
  });

  test('it prints CSV alone on stdout, and writes a chart', async () => {
    const chart = join(scratch(), 'new', 'chart.svg');
    const { code, stdout, stderr } = await cli([
      'bench',
      'lock-drop',
      ...BRIEF_FLAGS,
      '--io-latency',
      '7',
      '--csv',
      '--svg',
      chart,
    ]);
    expect(code).toBe(0);
    expect(stdout).toMatch(/^study,.*\n(lock-drop,range,.*\n)+$/);
    expect(stderr).toContain('takes 7 µs');
    expect(readFileSync(chart, 'utf8')).toMatch(/^<svg xmlns=.*<\/svg>\n$/);
  });

  test.each([
    [['lock'], `there is no study "lock"; use one of: ${NAMES.join(', ')}`],
    [['--repeats', '3'], 'name a study first'],
    [['locks', '--json', '--csv'], 'cannot both print'],
    [['locks', '--svg', '.'], '--svg needs a file'],
    [['locks', '--csv', 'package.json/x.csv'], 'not a directory'],
  ])('bench %j exits 2', async (args, message) => {
    expect(await cli(['bench', ...args], { cwd: ROOT })).toMatchObject({
      code: 2,
      stdout: '',
      stderr: expect.stringContaining(message),
    });
  });

  test.each([
    ['locks', { repeats: 0 }, '--repeats must be a whole number from 1 to 100'],
    ['locks', { duration: 'soon' }, '--duration must be a time'],
    ['locks', { driver: 'dmiror' }, 'did you mean "dmirror"?'],
    ['two-pass', { tlbLatency: 10_001 }, '--tlb-latency must be a whole number from 0 to 10000'],
    ['two-pass', { ioLatency: 5 }, '--io-latency has no part in two-pass, which takes --tlb-latency'],
    ['progress', { driverOptions: { cure: 'backoff' } }, 'name it with --driver'],
    ['progress', { driver: 'two-pass', driverOptions: { cure: 'luck' } }, 'use one of: none, backoff, write-lock'],
  ])('%s refuses %j', async (name, options, message) => {
    await expect(bench(name, options)).rejects.toMatchObject({
      name: 'InputError',
      message: expect.stringContaining(message),
    });
  });
});
