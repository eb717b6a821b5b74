// The C starter beside the TypeScript one: schedules a second in a general hunt, and how long a command takes to start.
// It needs a C compiler and kernel headers.
import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { checkInteger, LIMITS } from '../dist/runner/io/limits.js';
import { number, print } from '../dist/runner/io/text.js';
import { withLab } from '../dist/runner/lab/lab.js';
import { formatFinding } from '../dist/runner/output/finding.js';
import { huntIn } from '../dist/runner/runs/hunt.js';
import { median, ratio, takeTurns } from './lib/kit.js';

const CLI = fileURLToPath(new URL('../dist/runner/cli.js', import.meta.url));
const { values: flags } = parseArgs({
  options: { schedules: { type: 'string', default: '2000' }, rounds: { type: 'string', default: '5' } },
});
const schedules = checkInteger('--schedules', Number(flags.schedules), 1, LIMITS.schedules);
const turns = { rounds: checkInteger('--rounds', Number(flags.rounds), 1, 100), iterations: 1 };

const home = mkdtempSync(join(tmpdir(), 'mirrorlab-bench-'));
const [c, script] = ['starter.c', 'starter.ts'].map((name) => join(home, name));

/** Milliseconds for a whole command, with its builds kept in `cache`. */
function command(cache, ...args) {
  const start = performance.now();
  execFileSync(process.execPath, [CLI, ...args], {
    cwd: home,
    env: { ...process.env, TMPDIR: cache },
  });
  return performance.now() - start;
}

function seconds(milliseconds) {
  const [middle, least, most] = [median(milliseconds), Math.min(...milliseconds), Math.max(...milliseconds)].map((ms) =>
    (ms / 1000).toFixed(2),
  );
  return `${middle} s (${least} to ${most})`;
}

/** Milliseconds for a schedule. Both drivers get the same series of seeds, and the same kernel. */
function hunter(lab, linux) {
  let seed = 0;
  return async () => {
    const { findings, untested, stats } = await huntIn(lab, { seed: ++seed, schedules, linux, out: home });
    if (findings.length > 0 || untested) throw new Error((untested ?? findings.flatMap(formatFinding)).join('\n'));
    return (stats.seconds * 1000) / stats.schedules;
  };
}

async function hunts(cLab, scriptLab) {
  const { linux, release } = cLab.c;
  const times = await takeTurns({ c: hunter(cLab, linux), script: hunter(scriptLab, linux) }, turns);
  const rate = (milliseconds) => number(1000 / median(milliseconds));
  print([
    `Schedules a second: ${rate(times.c)} in C on the headers of ${release}, and ${rate(times.script)} in TypeScript`,
    `C makes ${ratio(times.script, times.c)} times as many`,
  ]);
}

async function starts() {
  writeFileSync(join(home, 'read.hmm'), 'mmap 0 1 rw private\ndev0 read 0 1\n');
  const run = (driver, cache) => command(cache, 'run', 'read.hmm', '--driver', driver);
  const times = await takeTurns(
    {
      first: () => run(c, mkdtempSync(join(home, 'cache-'))),
      cached: () => run(c, home),
      script: () => run(script, home),
    },
    turns,
  );
  const extra = times.cached.map((milliseconds, round) => milliseconds - times.script[round]);
  print([
    `A whole run of one device access, with an empty cache: ${seconds(times.first)}`,
    `With the build cached: ${seconds(times.cached)}, which is ${seconds(extra)} more than TypeScript's ${seconds(times.script)}`,
  ]);
}

try {
  for (const driver of [c, script]) command(home, 'init', driver);
  await withLab({ driver: c, threads: 3 }, (cLab) =>
    withLab({ driver: script, threads: 3 }, (scriptLab) => hunts(cLab, scriptLab)),
  );
  await starts();
} finally {
  rmSync(home, { recursive: true, force: true });
}
