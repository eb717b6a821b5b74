// Whole commands of this build beside those of another built checkout, in turns. Needs Linux, for taskset and a shell.
//   node bench/against.js OTHER [--repeats N] [--programs FILE] [hunt|jobs|stress|busy|run|cold|stress-bugs]...
import { spawn, spawnSync } from 'node:child_process';
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { allowedCores } from '../dist/runner/lab/pinning.js';
import { median } from './lib/kit.js';

const BUSY_LOOPS = 8;

const { values: flags, positionals } = parseArgs({
  allowPositionals: true,
  options: { repeats: { type: 'string', default: '3' }, programs: { type: 'string' } },
});
const [checkout, ...asked] = positionals;
const [ours, theirs] = [fileURLToPath(new URL('..', import.meta.url)), checkout ?? ''].map((root) =>
  resolve(root, 'dist/runner/cli.js'),
);
const repeats = Number(flags.repeats);
const out = mkdtempSync(join(tmpdir(), 'mirrorlab-'));
process.on('exit', () => rmSync(out, { recursive: true }));

function refuse(message) {
  console.error(message);
  process.exit(2);
}

/** Its JSON, with the seconds that the whole process took. */
function command(cli, args, prefix = []) {
  const [program, ...rest] = [...prefix, process.execPath, cli, ...args, '--json'];
  const start = performance.now();
  const { stdout, stderr } = spawnSync(program, rest, { cwd: out, encoding: 'utf8', maxBuffer: 1 << 28 });
  if (!stdout) refuse(`${args.join(' ')} gave no result: ${stderr}`);
  return Object.assign(JSON.parse(stdout), { wall: (performance.now() - start) / 1000 });
}

const rateOf = ({ stats }) => stats.ops / stats.seconds;
const sum = (values) => values.reduce((a, b) => a + b, 0);
const figure = (value) => value.toLocaleString('en', { maximumSignificantDigits: 3 });

/** `measure` gives two figures for a seed. */
function compare(title, measure) {
  const pairs = Array.from({ length: repeats }, (_, i) => measure(['--seed', String(i + 1)]));
  const ratios = pairs.map(([a, b]) => a / b);
  const [a, b] = [0, 1].map((side) => figure(median(pairs.map((pair) => pair[side]))));
  const spread = `${figure(Math.min(...ratios))} to ${figure(Math.max(...ratios))}`;
  console.log(`${title}: ${a} against ${b}, ${figure(median(ratios))} times (${spread})`);
}

const both = (measure) => (seed) => [ours, theirs].map((cli) => measure(cli, seed));

function besideBusyLoops(work) {
  const loops = Array.from({ length: BUSY_LOOPS }, () => spawn('sh', ['-c', 'while :; do :; done']));
  const stop = () => loops.forEach((loop) => loop.kill());
  // A refusal exits without passing through `finally`.
  process.on('exit', stop);
  try {
    return work();
  } finally {
    process.off('exit', stop);
    stop();
  }
}

function shareWhenBusy(name, cli, duration) {
  const walls = [];
  const title = `Stress of ${name} for ${duration}, operations a second beside ${BUSY_LOOPS} busy loops against alone`;
  compare(title, (seed) => {
    const args = ['stress', '--duration', duration, ...seed];
    const busy = besideBusyLoops(() => command(cli, args));
    walls.push(busy.wall);
    return [rateOf(busy), rateOf(command(cli, args))];
  });
  console.log(`  the busy runs ended after ${walls.map(figure).join(', ')} s`);
}

/** For each build, a figure summed over the other's bugs. */
function overBugs(measure) {
  const names = command(theirs, ['bugs']).map(({ name }) => name);
  return (seed) => {
    const pairs = names.map((name) => both(measure)([...seed, '--driver', `bug:${name}`]));
    return [0, 1].map((side) => sum(pairs.map((pair) => pair[side])));
  };
}

const MEASURES = {
  hunt: () =>
    compare(
      '10 s hunt, operations a second',
      both((cli, seed) => rateOf(command(cli, ['hunt', ...seed]))),
    ),
  jobs: () =>
    compare('10 s hunt, two jobs against one job on one core', (seed) => [
      rateOf(command(ours, ['hunt', '--jobs', '2', ...seed])),
      rateOf(command(ours, ['hunt', '--jobs', '1', ...seed], ['taskset', '-c', String(allowedCores()[0])])),
    ]),
  stress: () =>
    compare(
      '10 s stress, operations a second',
      both((cli, seed) => rateOf(command(cli, ['stress', ...seed]))),
    ),
  busy() {
    for (const duration of ['5s', '10s']) {
      shareWhenBusy('this build', ours, duration);
      shareWhenBusy('the other', theirs, duration);
    }
  },
  run() {
    if (!flags.programs) refuse('run needs --programs FILE');
    const withStart = ({ stats, wall }) => stats.ops / wall;
    compare(
      'run, operations a second with start-up',
      both((cli) => withStart(command(cli, ['run', resolve(flags.programs)]))),
    );
  },
  cold() {
    const toFinding = ({ firstFinding, stats, wall }) => wall - stats.seconds + (firstFinding?.seconds ?? Infinity);
    const hunt = (cli, args) => toFinding(command(cli, ['hunt', '--duration', '1m', ...args]));
    compare("Seconds from a cold start to each of the other's bugs, summed", overBugs(hunt));
  },
  'stress-bugs'() {
    const stress = (cli, args) => command(cli, ['stress', '--duration', '1s', ...args]).findings.length;
    compare('Of those bugs, found by 1 s of stress', overBugs(stress));
  },
};

if (!checkout || !existsSync(theirs)) refuse('the first argument must be another checkout, which has been built');
if (!Number.isInteger(repeats) || repeats < 1) refuse('--repeats needs a whole number above 0');
const unknown = asked.find((name) => !Object.hasOwn(MEASURES, name));
if (unknown) refuse(`there is no measure ${JSON.stringify(unknown)}; there are ${Object.keys(MEASURES).join(', ')}`);
for (const name of asked.length > 0 ? asked : ['hunt', 'jobs', 'stress', 'busy']) MEASURES[name]();
