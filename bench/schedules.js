// Controlled schedules a second on the race recordings, beside the bare cost of passing a turn between threads.
// With --memory it runs a million schedules (or --schedules N) and prints the resident set as it goes.
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { checkInteger, LIMITS } from '../dist/runner/io/limits.js';
import { CONTROLLED_LATENCIES } from '../dist/runner/options/options.js';
import { formatFinding } from '../dist/runner/output/finding.js';
import { number, print, table } from '../dist/runner/io/text.js';
import { machineFor } from '../dist/runner/program/machine.js';
import { bare, readPrograms } from '../dist/runner/program/parse.js';
import { Meter } from '../dist/runner/lab/meter.js';
import { Path } from '../dist/shared/base/path-names.js';
import { median, ratio, takeTurns, withScenarios } from './lib/kit.js';

const { values: flags } = parseArgs({
  options: { memory: { type: 'boolean' }, schedules: { type: 'string', default: '1000000' } },
});
const programs = readPrograms([fileURLToPath(new URL('../test/fixtures/linux/race.hmm', import.meta.url))]);
const machine = machineFor(programs, {}, CONTROLLED_LATENCIES);
let seed = 0;

async function exploreAll(lab, schedules) {
  for (const program of programs) {
    const job = { subject: bare(program), machine, strategy: 'portfolio', seed: ++seed, schedules };
    const { finding } = await lab.run('explore', job);
    if (finding) throw new Error(formatFinding(finding).join('\n'));
  }
}

async function speed(run, lab) {
  const meter = new Meter(lab);
  const each = 30;
  const times = await takeTurns(
    {
      async schedule() {
        const start = performance.now();
        await exploreAll(lab, each);
        return (performance.now() - start) / (each * programs.length);
      },
      spinning: () => run('bareSwitch', { sleep: false, milliseconds: 30 }),
      sleeping: () => run('bareSwitch', { sleep: true, milliseconds: 30 }),
    },
    { rounds: 5, iterations: 1 },
  );
  const counts = meter.counters();
  const switches = counts[Path.switches] / counts[Path.schedules];
  const perSwitch = times.schedule.map((ms) => ms / switches);
  const microseconds = (ms) => (median(ms) * 1000).toFixed(2);
  const rates = times.schedule.map((ms) => 1000 / ms);
  print([
    `${number(median(rates))} schedules a second (${number(Math.min(...rates))} to ${number(Math.max(...rates))}) on ${programs.length} race programs`,
    `${switches.toFixed(1)} switches a schedule, and ${microseconds(perSwitch)} µs a switch with all the work between`,
    ...table([
      ['bare switch', 'µs', 'ours is this many times it'],
      ...['spinning', 'sleeping'].map((how) => [
        `to a ${how} thread`,
        microseconds(times[how]),
        ratio(perSwitch, times[how]),
      ]),
    ]),
  ]);
}

async function memory(_run, lab) {
  const steps = 10;
  const total = checkInteger('--schedules', Number(flags.schedules), 1, LIMITS.schedules);
  const meter = new Meter(lab);
  const sizes = [];
  for (let step = 0; step < steps; step++) {
    await exploreAll(lab, Math.ceil(total / steps / programs.length));
    sizes.push(process.memoryUsage.rss() / 2 ** 20);
    print([`${number(meter.counters()[Path.schedules]).padStart(11)} schedules: ${number(sizes[step])} MiB resident`]);
  }
  print([`The last is ${(sizes.at(-1) / sizes[0]).toFixed(2)} times the first.`]);
}

await withScenarios(2, flags.memory ? memory : speed);
