// Prints the table of docs/bugs.md: how stress and hunt fare on each known bug.
//   node bench/bugs.js [--first-seed N] [--seeds N] [--hunts-only] [NAME...]
import { mkdtempSync, rmSync } from 'node:fs';
import { availableParallelism, cpus, tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { Path } from '../dist/shared/base/path-names.js';
import { listBugs } from '../dist/runner/options/drivers.js';
import { withLab } from '../dist/runner/lab/lab.js';
import { CONTROLLED_LATENCIES, machineSettings } from '../dist/runner/options/options.js';
import { readReplay } from '../dist/runner/replay/file.js';
import { replayIn } from '../dist/runner/replay/replay.js';
import { saveCatch } from '../dist/runner/replay/save.js';
import { stressIn } from '../dist/runner/runs/stress.js';
import { firstCatch } from '../dist/runner/search/search.js';
import { median } from './lib/kit.js';

const SCHEDULES = 2000;
const STRESS_DURATION = '1s';
/** Enough for stress, which should not spend its short time starting them. */
const STRESS_THREADS = 7;

function refuse(message) {
  console.error(message);
  process.exit(2);
}

const { values: flags, positionals: names } = parseArgs({
  allowPositionals: true,
  options: {
    'first-seed': { type: 'string', default: '1001' },
    seeds: { type: 'string', default: '20' },
    'hunts-only': { type: 'boolean', default: false },
  },
});
for (const flag of ['first-seed', 'seeds'])
  if (!/^[1-9]\d{0,8}$/.test(flags[flag])) refuse(`--${flag} needs a whole number above 0`);
const seeds = Array.from({ length: Number(flags.seeds) }, (_, i) => Number(flags['first-seed']) + i);
const isFull = !flags['hunts-only'];
const machine = machineSettings({}, CONTROLLED_LATENCIES);

const figure = (value) => (Number.isFinite(value) ? String(value) : 'none');

/** A miss counts as endless, so it can only raise the median. */
async function huntOnce(lab, kinds, seed) {
  const before = lab.counters()[Path.ops];
  const job = { machine, strategy: 'portfolio', seed, schedules: SCHEDULES, milliseconds: Infinity };
  const { caught, schedules } = await firstCatch(lab, job);
  if (!kinds.includes(caught?.finding.kind)) return { schedules: Infinity, ops: Infinity };
  return { caught, seed, schedules, ops: lab.counters()[Path.ops] - before };
}

/** Shrinks the catch, writes its file, and runs that. */
async function replays(lab, { caught, seed }, out) {
  const { replay, title } = await saveCatch(lab, caught, machine, { seed, out });
  const again = await replayIn(lab, readReplay(replay), replay);
  return again.exact && again.findings[0]?.title === title;
}

async function stressOnce(lab, kinds, out) {
  const [finding] = (await stressIn(lab, { seed: 1, duration: STRESS_DURATION, out })).findings;
  return !finding ? 'no' : kinds.includes(finding.kind) ? 'yes' : `as ${finding.kind}`;
}

function measure({ name, kinds }, out) {
  return withLab({ driver: `bug:${name}`, threads: isFull ? STRESS_THREADS : 1 }, async (lab) => {
    const hunts = [];
    for (const seed of seeds) hunts.push(await huntOnce(lab, kinds, seed));
    const found = hunts.filter(({ caught }) => caught);
    const counts = hunts.map(({ schedules }) => schedules);
    const isExact = !isFull || (found.length > 0 && (await replays(lab, found[0], out)));
    const cells = [
      `\`${name}\``,
      `${found.length}/${seeds.length}`,
      figure(median(counts)),
      figure(Math.max(...counts)),
      figure(Math.round(median(hunts.map(({ ops }) => ops)))),
      [...new Set(found.map(({ caught }) => caught.finding.kind))].sort().join(', '),
      ...(isFull ? [isExact ? 'yes' : 'no', await stressOnce(lab, kinds, out)] : []),
    ];
    return { cells, median: median(counts), ok: isExact && found.length === seeds.length };
  });
}

const bugs = await listBugs();
const unknown = names.find((name) => !bugs.some((bug) => bug.name === name));
if (unknown !== undefined) refuse(`there is no bug ${JSON.stringify(unknown)}; "mirrorlab bugs" lists them`);

const printRow = (cells) => console.log(`| ${cells.join(' | ')} |`);
const more = isFull ? ['Replays', `Stress, ${STRESS_DURATION}`] : [];
console.log(`Node ${process.versions.node}, ${availableParallelism()} cores of ${cpus()[0].model.trim()}.\n`);
printRow(['Bug', 'Hunts', 'Median', 'Most', 'Operations', 'Found as', ...more]);
printRow(['---', '---', '--:', '--:', '--:', '---', ...more.map(() => '---')]);
const out = mkdtempSync(join(tmpdir(), 'mirrorlab-bugs-'));
try {
  let total = 0;
  for (const bug of bugs.filter(({ name }) => names.length === 0 || names.includes(name))) {
    const row = await measure(bug, out);
    printRow(row.cells);
    total += row.median;
    if (!row.ok) process.exitCode = 1;
  }
  console.log(`\nThe medians add up to ${figure(total)}.`);
} finally {
  rmSync(out, { recursive: true, force: true });
}
