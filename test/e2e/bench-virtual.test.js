// The studies in virtual time, whose figures a test may pin, and --baseline from end to end.
import { spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { CLAIMS, holds, ratioOf } from '../../bench/lib/claims.js';
import { bench } from '../../dist/runner/bench/bench.js';
import { allowedCores } from '../../dist/runner/lab/pinning.js';
import { CLI, cli, ROOT, scratch } from '../helpers.js';

const figuresOf = ({ tables }, series) =>
  tables.flatMap(({ rows }) => rows.filter((row) => row.series.startsWith(series)).map(({ values }) => values));

function driverFile(name, overrides) {
  const path = join(scratch(), name);
  const base = JSON.stringify(join(ROOT, 'dist/driver/dmirror.js'));
  writeFileSync(
    path,
    `import { cpuRelax, deriveDriver, ETIME, jiffies, usleep } from 'mirrorlab';\nimport base from ${base};
export default deriveDriver(base, { name: 'mine', ${overrides} });`,
  );
  return path;
}

const atMostCpus = { table: 'cpus', x: 64, metric: 'throughput', under: 'write lock' };
/** What the docs conclude in their text alone. */
const UNTABLED = {
  'two-pass': [{ table: 'overlap', x: 4, metric: 'invalidationP99', over: 'two passes', under: 'one pass', above: 1 }],
  progress: [
    { ...atMostCpus, over: 'retry', above: 0.5 },
    { ...atMostCpus, over: 'lock the range', above: 0.5 },
    { ...atMostCpus, over: 'back off', below: 0.1 },
  ],
};

test.each([
  ['two-pass', { gpus: 16, overlap: 64, fences: 16 }],
  ['lock-drop', { range: 64 }],
  ['progress', { rate: 256, cpus: 64 }],
  ['intervals', { vmas: 1024 }],
  ['migration', { 'page-size': 512 }],
  ['locks', { exclusive: 64 }],
])('%s bears out what the docs conclude', async (name, greatest) => {
  const { ok, tables, warnings } = await bench(name, { virtual: true, repeats: 1 });
  expect(ok).toBe(true);
  expect([...CLAIMS[name], ...(UNTABLED[name] ?? [])].filter((claim) => !holds(claim, ratioOf(claim, tables)))).toEqual(
    [],
  );
  const ends = tables.map(({ name, rows }) => [name, Math.max(...rows.map(({ x }) => x))]);
  expect(Object.fromEntries(ends)).toMatchObject(greatest);
  expect(warnings).toEqual(Array(name === 'locks' ? 5 : 0).fill(expect.stringMatching(/^Left out .*virtual time/)));
});

test('two runs differ only in their seconds and host, even if one has a single core', () => {
  const command = [process.execPath, CLI, 'bench', 'intervals', '--virtual', '--json', '--duration=2s', '--repeats=2'];
  const onOneCore = ['taskset', '--cpu-list', String(allowedCores()[0]), ...command];
  const [first, second] = [command, onOneCore].map(([program, ...args]) =>
    JSON.parse(spawnSync(program, args, { encoding: 'utf8' }).stdout),
  );
  expect(second).toMatchObject({ mode: 'virtual', seed: 1, host: { cores: 1 }, tables: [{ simulated: 2 }, {}] });
  expect({ ...second, seconds: first.seconds, host: first.host }).toEqual(first);
});

test('a longer duration simulates more, in several trials', async () => {
  const waits = async (duration) =>
    figuresOf(await bench('lock-drop', { virtual: true, repeats: 1, duration }), 'dropped')[0].waits.median;
  expect((await waits('25s')) / (await waits('10s'))).toBeCloseTo(2.5, 0);
});

test("a baseline shows what a patch did, and a copy of a design gets that design's figures", async () => {
  const flags = ['bench', 'lock-drop', '--virtual', '--duration', '2s', '--json', '--driver'];
  const { stdout } = await cli([...flags, driverFile('old.js', '')]);
  const before = JSON.parse(stdout);
  expect(figuresOf(before, 'yours')).toEqual([...figuresOf(before, 'held'), ...figuresOf(before, 'dropped')]);

  const file = join(scratch(), 'before.json');
  writeFileSync(file, stdout);
  const patched = driverFile('new.js', 'fault(...args) { usleep(107); return base.fault.apply(this, args); }');
  const { tables, warnings } = JSON.parse((await cli([...flags, patched, '--baseline', file])).stdout);
  const [ours, yours] = ['held', 'yours'].map((start) => tables[0].rows.find(({ series }) => series.startsWith(start)));
  expect(Object.values(ours.baseline).map(({ change }) => change)).toEqual(Array(6).fill(0));
  expect(yours.baseline.faultP50).toMatchObject({ change: expect.closeTo(1, 1), withinSpread: false });
  expect(warnings).toEqual([]);
});

test.each([
  ['fault() { for (;;) cpuRelax(); }', 'livelock'],
  ['fault() { for (;;); }', 'livelock'],
  ['unmap() {}', 'stale-mapping'],
  ['fault(m, f) { while (f.unlockable) cpuRelax(); return base.fault.call(this, m, f); }', 'livelock'],
])('a driver with %s gets a finding, and ours go on', async (overrides, kind) => {
  const options = { virtual: true, repeats: 1, duration: '200ms', driver: driverFile('bad.js', overrides) };
  const result = await bench('lock-drop', options);
  expect(result).toMatchObject({ ok: false, findings: [{ kind }] });
  expect([figuresOf(result, 'yours').length, figuresOf(result, 'held').length]).toEqual([0, 4]);
});

test.each([
  [90_000, []],
  [150_000, Array(2).fill(expect.stringMatching(/^The times of yours.* the clocks were hurried/))],
])('a fault of %i steps is measured, and warned of if that took hurrying', async (steps, warnings) => {
  const fault = `fault(...args) { for (let i = 0; i < ${steps}; i++) cpuRelax(); return base.fault.apply(this, args); }`;
  const options = { virtual: true, duration: '10ms', repeats: 1, driver: driverFile('long.js', fault) };
  expect(await bench('lock-drop', options)).toMatchObject({ ok: true, warnings });
});

test('an interrupted study keeps its whole rows', async () => {
  const stop = new AbortController();
  const onProgress = (repeat, series) => repeat === 2 && series.startsWith('dropped') && stop.abort();
  const { tables } = await bench('lock-drop', { virtual: true, duration: '1s', signal: stop.signal, onProgress });
  expect(tables[0].rows.map(({ series }) => series)).toEqual(Array(4).fill('held (dmirror)'));
});

test.each([
  ['just past its end is measured', 15, true],
  ['for ever is left out', Infinity, false],
])('a driver that is busy all through a trial, from 4 to 14 ms, and %s', async (_, until, isMeasured) => {
  const fault = `fault(...args) { usleep(20); return jiffies() < ${until} ? -ETIME : base.fault.apply(this, args); }`;
  const driver = driverFile('busy.js', fault);
  const report = await bench('lock-drop', { virtual: true, duration: '1s', repeats: 1, driver });
  expect(report.findings).toEqual([]);
  expect(figuresOf(report, 'yours').length > 0).toBe(isMeasured);
  expect(report.warnings.some((warning) => warning.includes('gave ETIME'))).toBe(!isMeasured);
});
