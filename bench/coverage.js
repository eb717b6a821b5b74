// How much of each design a hunt reaches. Exits with 1 if one stays under 95% of its lines, or has a finding.
// Name drivers to measure only those.
import { parseArgs } from 'node:util';
import { hunt } from '../dist/index.js';
import { print } from '../dist/runner/io/text.js';
import { designNames } from '../dist/runner/options/drivers.js';
import { shareText } from '../dist/runner/output/coverage.js';

const FLOOR = 0.95;

const { values: flags, positionals } = parseArgs({
  allowPositionals: true,
  options: { schedules: { type: 'string', default: '20000' }, seed: { type: 'string', default: '1' } },
});
const search = { schedules: Number(flags.schedules), seed: Number(flags.seed) };

print(['| Design | Lines | Branches | Never run |', '|---|---:|---:|---|']);
for (const driver of positionals.length > 0 ? positionals : designNames()) {
  const { ok, coverage } = await hunt({ driver, ...search });
  const { lines, branches, files } = coverage;
  const missed = files
    .filter(({ missedLines }) => missedLines.length > 0)
    .map(({ file, missedLines }) => `\`${file.replace('src/driver/', '')}\` ${missedLines.join(', ')}`);
  print([`| \`${driver}\` | ${shareText(lines)} | ${shareText(branches)} | ${missed.join('; ')} |`]);
  if (ok && lines.reached >= FLOOR * lines.total) continue;
  console.error(`${driver}: ${ok ? `under ${100 * FLOOR}% of its lines` : 'the hunt was not clean'}`);
  process.exitCode = 1;
}
