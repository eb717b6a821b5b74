// Prints the table of docs/exhaustive.md: all the small programs on the starter driver and on each design.
// Exits with 1 if one has a finding.
//   node bench/exhaustive.js [--preemptions N] [--duration TIME] [DRIVER...]
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { hunt } from '../dist/index.js';
import { number, print } from '../dist/runner/io/text.js';
import { designNames } from '../dist/runner/options/drivers.js';

const STARTER = 'starter';
const STARTER_FILE = fileURLToPath(new URL('../assets/starter-driver.ts', import.meta.url));

const { values: flags, positionals } = parseArgs({
  allowPositionals: true,
  options: { preemptions: { type: 'string', default: '2' }, duration: { type: 'string' } },
});
const preemptions = Number(flags.preemptions);
const search = { strategy: 'exhaustive', preemptions, duration: flags.duration, seed: 1 };

const bounds = Array.from({ length: preemptions + 1 }, (_, bound) => bound);
const isFinished = ({ cutBy }) => !cutBy.some((cut) => ['size', 'time', 'finding'].includes(cut));

function row(name, { exhaustive: { programs }, stats, findings }) {
  const left = programs.filter((one) => !isFinished(one));
  const reachOf = ({ within }) => (within ? (within.preemptions ?? preemptions) : -1);
  const cells = [
    name === STARTER ? 'the starter' : `\`${name}\``,
    number(programs.length),
    ...bounds.map((bound) => number(programs.filter((one) => reachOf(one) >= bound).length)),
    number(programs.length - left.length),
    number(stats.schedules),
    number(stats.seconds),
    findings.map(({ kind }) => kind).join(', ') || 'none',
  ];
  return `| ${cells.join(' | ')} |`;
}

print([
  `| Driver | Programs | ${bounds.map((bound) => `Up to ${bound}`).join(' | ')} | Finished | Schedules | Seconds | Findings |`,
  `|---|${'--:|'.repeat(bounds.length + 4)}---|`,
]);
for (const name of positionals.length > 0 ? positionals : [STARTER, ...designNames()]) {
  const report = await hunt({ driver: name === STARTER ? STARTER_FILE : name, ...search });
  print([row(name, report)]);
  if (!report.ok) process.exitCode = 1;
}
