// Prints the table of docs/exhaustive.md: all the small programs on the starter driver and on each design.
// Exits with 1 if one has a finding.
//   node bench/exhaustive.js [--preemptions N] [--duration TIME] [--schedules N] [--jobs N] [DRIVER...]
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { hunt } from '../dist/index.js';
import { number, print } from '../dist/runner/io/text.js';
import { designNames } from '../dist/runner/options/drivers.js';

const STARTER = 'starter';
const STARTER_FILE = fileURLToPath(new URL('../assets/starter-driver.ts', import.meta.url));

const { values: flags, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    preemptions: { type: 'string', default: '2' },
    duration: { type: 'string' },
    schedules: { type: 'string' },
    jobs: { type: 'string' },
  },
});
const [preemptions, schedules, jobs] = [flags.preemptions, flags.schedules, flags.jobs].map((n) => n && Number(n));
const search = { strategy: 'exhaustive', preemptions, duration: flags.duration, schedules, jobs, seed: 1 };

const bounds = Array.from({ length: preemptions + 1 }, (_, bound) => bound);
const isFinished = ({ cutBy }) => !cutBy.some((cut) => ['size', 'time', 'finding', 'stall'].includes(cut));

function row(name, { exhaustive: { programs }, stats, findings }, { user, system }) {
  const left = programs.filter((one) => !isFinished(one));
  const reachOf = ({ within }) => (within ? (within.preemptions ?? preemptions) : -1);
  const cells = [
    name === STARTER ? 'the starter' : `\`${name}\``,
    number(programs.length),
    ...bounds.map((bound) => number(programs.filter((one) => reachOf(one) >= bound).length)),
    number(programs.length - left.length),
    number(stats.schedules),
    ((user + system) / 60e6).toFixed(1),
    findings.map(({ kind }) => kind).join(', ') || 'none',
  ];
  return `| ${cells.join(' | ')} |`;
}

print([
  `| Driver | Programs | ${bounds.map((bound) => `Up to ${bound}`).join(' | ')} | Finished | Schedules | CPU minutes | Findings |`,
  `|---|${'--:|'.repeat(bounds.length + 4)}---|`,
]);
for (const name of positionals.length > 0 ? positionals : [STARTER, ...designNames()]) {
  const before = process.cpuUsage();
  const report = await hunt({ driver: name === STARTER ? STARTER_FILE : name, ...search });
  print([row(name, report, process.cpuUsage(before))]);
  if (!report.ok) process.exitCode = 1;
}
