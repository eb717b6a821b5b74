// Prints the table of docs/bugs.md: how stress and hunt fare on each known bug.   node bench/bugs.js [NAME...]
import { mkdtempSync, rmSync } from 'node:fs';
import { availableParallelism, cpus, tmpdir } from 'node:os';
import { join } from 'node:path';
import { listBugs } from '../dist/runner/options/drivers.js';
import { huntIn } from '../dist/runner/runs/hunt.js';
import { withLab } from '../dist/runner/lab/lab.js';
import { readReplay } from '../dist/runner/replay/file.js';
import { replayIn } from '../dist/runner/replay/replay.js';
import { stressIn } from '../dist/runner/runs/stress.js';

const SEEDS = [1, 2, 3, 4, 5];
const HUNT_DURATION = '10s';
const STRESS_DURATION = '1s';
/** Enough for stress, which should not spend its short time starting them. */
const THREADS = 7;

/** A miss counts as endless, so it can only raise the median. */
const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];
const figure = (value, digits) => (Number.isFinite(value) ? value.toFixed(digits) : 'none');

async function huntOnce(lab, kinds, seed, out) {
  const { findings, firstFinding } = await huntIn(lab, { seed, duration: HUNT_DURATION, out });
  const [finding] = findings;
  if (!finding?.replay || !kinds.includes(finding.kind)) return { schedules: Infinity, seconds: Infinity };
  const again = await replayIn(lab, readReplay(finding.replay), finding.replay);
  return { ...firstFinding, kind: finding.kind, reproduced: again.exact && again.findings[0]?.title === finding.title };
}

function measure({ name, kinds }, out) {
  return withLab({ driver: `bug:${name}`, threads: THREADS }, async (lab) => {
    const hunts = [];
    for (const seed of SEEDS) hunts.push(await huntOnce(lab, kinds, seed, out));
    const { findings } = await stressIn(lab, { seed: SEEDS[0], duration: STRESS_DURATION, out });
    const found = hunts.filter(({ kind }) => kind);
    const reproduced = found.filter((hunt) => hunt.reproduced).length;
    const cells = [
      `\`${name}\``,
      findings.length === 0 ? 'no' : kinds.includes(findings[0].kind) ? 'yes' : `as ${findings[0].kind}`,
      `${found.length}/${SEEDS.length}`,
      figure(median(hunts.map(({ schedules }) => schedules)), 0),
      figure(median(hunts.map(({ seconds }) => seconds)), 2),
      `${reproduced}/${found.length}`,
      [...new Set(found.map(({ kind }) => kind))].sort().join(', '),
    ];
    return { cells, ok: reproduced === SEEDS.length };
  });
}

const names = process.argv.slice(2);
const bugs = await listBugs();
const unknown = names.find((name) => !bugs.some((bug) => bug.name === name));
if (unknown !== undefined) {
  console.error(`there is no bug ${JSON.stringify(unknown)}; "mirrorlab bugs" lists them`);
  process.exit(2);
}

const printRow = (cells) => console.log(`| ${cells.join(' | ')} |`);
console.log(`Node ${process.versions.node}, ${availableParallelism()} cores of ${cpus()[0].model.trim()}.\n`);
printRow([
  'Bug',
  `Stress, ${STRESS_DURATION}`,
  `Hunts, ${HUNT_DURATION}`,
  'Schedules',
  'Seconds',
  'Replays',
  'Found as',
]);
printRow(['---', '---', '---', '--:', '--:', '---', '---']);
const out = mkdtempSync(join(tmpdir(), 'mirrorlab-bugs-'));
try {
  for (const bug of bugs.filter(({ name }) => names.length === 0 || names.includes(name))) {
    const { cells, ok } = await measure(bug, out);
    printRow(cells);
    if (!ok) process.exitCode = 1;
  }
} finally {
  rmSync(out, { recursive: true, force: true });
}
