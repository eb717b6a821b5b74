// Runs the studies and rewrites the measured parts of docs/benchmarks.md and docs/charts/. Only the runs on real threads
// need a quiet machine. With --keep, each measurement is stored in that folder, and one that is there is used again.
// Usage: node bench/publish.js [--duration 20s] [--keep DIR] [STUDY...]
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { bench } from '../dist/runner/bench/bench.js';
import { studyChart } from '../dist/runner/bench/chart.js';
import { assumptions } from '../dist/runner/bench/output.js';
import { writeWhole } from '../dist/runner/io/files.js';
import { formatFigure, formatSpread } from '../dist/runner/studies/result.js';
import { STUDIES } from '../dist/runner/studies/index.js';
import { COSTS } from '../dist/shared/base/costs.js';
import { CLAIMS, figuresOf, holds, ratioOf } from './lib/claims.js';
import { fittingTables, orders, varyCosts } from './lib/model-checks.js';

const PAGE = new URL('../docs/benchmarks.md', import.meta.url);
const CHARTS = new URL('../docs/charts/', import.meta.url);

const { values: flags, positionals: names } = parseArgs({
  options: { duration: { type: 'string', default: '20s' }, keep: { type: 'string' } },
  allowPositionals: true,
});

async function measured(name, measure) {
  const file = flags.keep && join(flags.keep, `${name}.json`);
  if (file && existsSync(file)) return JSON.parse(readFileSync(file, 'utf8'));
  console.log(`Measuring ${name}`);
  const result = await measure();
  if (result.ok === false) throw new Error(`${name} had a finding, so its figures are not published`);
  if (file) writeWhole(file, JSON.stringify(result));
  return result;
}

const markdownTable = (rows) => rows.map((cells) => `| ${cells.join(' | ')} |`).join('\n');

function realCell(claim, tables) {
  const [over, under] = figuresOf(claim, tables);
  if (!over || !under) return '';
  const ratio = formatFigure(over.median / under.median);
  return over.min <= under.max && under.min <= over.max ? `(${ratio})` : ratio;
}

function claimRow(claim, virtual, real, varied) {
  if (!holds(claim, virtual)) throw new Error(`the page would say what is no longer so: ${claim.text}`);
  const ratios = varied.map(({ ratio }) => ratio).filter(Number.isFinite);
  // With nothing to divide by, there is no ratio, and the claim is not borne out.
  const overturning = varied.filter(({ ratio }) => !holds(claim, ratio ?? NaN));
  return [
    claim.text,
    'above' in claim ? `> ${claim.above}` : `< ${claim.below}`,
    formatFigure(virtual),
    real,
    `${formatFigure(Math.min(...ratios))} to ${formatFigure(Math.max(...ratios))}`,
    overturning.map(({ name, value }) => `\`${name}=${value}\``).join(', ') || 'none',
  ];
}

function agreement(pairs) {
  const clear = pairs.filter(({ real, virtual }) => real !== 0 && virtual !== 0);
  const opposed = clear.filter(({ real, virtual }) => real !== virtual);
  const only = (mode, other) => pairs.filter((pair) => pair[mode] !== 0 && pair[other] === 0).length;
  const lines = opposed.map(({ table, label, x, series, figures }) => {
    const [a, b, c, d] = figures.map(formatSpread);
    return `- ${label}, \`${table}\` at ${x}, ${series.join(' and ')}: real ${a} and ${b}, virtual ${c} and ${d}.`;
  });
  return [
    `Same order on real threads: ${clear.length - opposed.length} of ${clear.length} pairs. ` +
      `Pairs that only one mode separates: ${only('virtual', 'real')} in virtual time, ${only('real', 'virtual')} on real threads.` +
      (lines.length > 0 ? ' Reversed:' : ''),
    ...(lines.length > 0 ? [lines.join('\n')] : []),
  ];
}

function section(study, virtual, real, varied) {
  const fitting = fittingTables(study, real);
  const claims = CLAIMS[study.name].map((claim, i) =>
    claimRow(
      claim,
      ratioOf(claim, virtual.tables),
      realCell(claim, fitting),
      varied.map(({ name, value, ratios }) => ({ name, value, ratio: ratios[i] })),
    ),
  );
  return [
    markdownTable([
      ['Conclusion', 'Ratio', 'Virtual', 'Real', 'At other costs', 'Overturned by'],
      ['---', '--:', '--:', '--:', '--:', '---'],
      ...claims,
    ]),
    ...agreement(orders(fitting, virtual.tables)),
    `<details><summary>Chart, in virtual time. ${assumptions(virtual)}</summary>`,
    `![${study.name}: ${study.question}](charts/${study.name}.svg)`,
    '</details>',
  ].join('\n\n');
}

function machine({ host: { cpu, cores, os, node, mirrorlab } }) {
  return `Real threads were measured with mirrorlab ${mirrorlab} on ${cpu} (cores: ${cores}), ${os}, Node ${node}, for ${flags.duration} a study.`;
}

function replacePart(name, text) {
  const page = readFileSync(PAGE, 'utf8');
  const [open, close] = [`<!-- measured: ${name} -->`, `<!-- end: ${name} -->`];
  const [start, end] = [page.indexOf(open), page.indexOf(close)];
  if (start < 0 || end < start) throw new Error(`docs/benchmarks.md needs ${open} and then ${close}`);
  writeFileSync(PAGE, `${page.slice(0, start)}${open}\n\n${text}\n\n${page.slice(end)}`);
}

const unknown = names.find((name) => !Object.hasOwn(CLAIMS, name));
if (unknown) throw new Error(`there is no study ${unknown}`);
mkdirSync(CHARTS, { recursive: true });
const costs = Object.entries(COSTS).map(([name, { nanoseconds, of }]) => [`\`${name}\``, nanoseconds, of]);
replacePart('costs', markdownTable([['Cost', 'ns', 'Of'], ['---', '--:', '---'], ...costs]));
for (const study of STUDIES.filter(({ name }) => names.length === 0 || names.includes(name))) {
  const { name } = study;
  const virtual = await measured(`${name}.virtual`, () => bench(name, { virtual: true }));
  const varied = await measured(`${name}.costs`, () => varyCosts(study));
  const real = await measured(`${name}.real`, () => bench(name, { duration: flags.duration, seed: 1 }));
  for (const warning of real.warnings) console.log(`${name}: ${warning}`);
  replacePart(name, section(study, virtual, real, varied));
  replacePart('machine', machine(real));
  writeFileSync(new URL(`${name}.svg`, CHARTS), studyChart(virtual));
}
