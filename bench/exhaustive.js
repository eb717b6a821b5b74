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

const isFinished = ({ cutBy }) => !cutBy.some((cut) => ['size', 'time', 'finding'].includes(cut));

function row(name, { exhaustive: { programs }, stats, findings }) {
  const left = programs.filter((one) => !isFinished(one));
  const least = Math.min(...left.map(({ within }) => (within ? (within.preemptions ?? preemptions) : -1)));
  const cells = [
    name === STARTER ? 'the starter' : `\`${name}\``,
    number(programs.length),
    number(programs.length - left.length),
    left.length === 0 ? '' : least < 0 ? 'none' : String(least),
    number(stats.schedules),
    number(stats.seconds),
    findings.map(({ kind }) => kind).join(', ') || 'none',
  ];
  return `| ${cells.join(' | ')} |`;
}

print([
  '| Driver | Programs | Finished | Pre-emptions of the rest | Schedules | Seconds | Findings |',
  '|---|--:|--:|--:|--:|--:|---|',
]);
for (const name of positionals.length > 0 ? positionals : [STARTER, ...designNames()]) {
  const report = await hunt({ driver: name === STARTER ? STARTER_FILE : name, ...search });
  print([row(name, report)]);
  if (!report.ok) process.exitCode = 1;
}
