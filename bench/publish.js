// Runs the studies and rewrites the measured parts of docs/benchmarks.md and docs/charts/. Use a quiet machine.
// Usage: node bench/publish.js [--duration 10s] [STUDY...]
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { bench } from '../dist/runner/bench/bench.js';
import { studyChart } from '../dist/runner/bench/chart.js';
import { assumptions, studyLines } from '../dist/runner/bench/output.js';
import { tableCells } from '../dist/runner/studies/result.js';
import { STUDIES } from '../dist/runner/studies/index.js';
import { print } from '../dist/runner/io/text.js';

const PAGE = new URL('../docs/benchmarks.md', import.meta.url);
const CHARTS = new URL('../docs/charts/', import.meta.url);

function markdownTable(table) {
  const [headings, ...rows] = tableCells(table);
  const rule = headings.map((_, column) => (column === 0 ? '---' : '--:'));
  const lines = [headings, rule, ...rows].map((cells) => `| ${cells.join(' | ')} |`);
  return [`<details><summary>${table.title}</summary>`, lines.join('\n'), '</details>'];
}

function section(result) {
  const { study, question, tables, warnings } = result;
  const paragraphs = [`![${study}: ${question}](charts/${study}.svg)`, [assumptions(result), ...warnings].join(' ')];
  return [...paragraphs, ...tables.flatMap(markdownTable)].join('\n\n');
}

function machine({ host: { cpu, cores, os, node, mirrorlab } }) {
  return `Measured with mirrorlab ${mirrorlab} on ${cpu} (cores: ${cores}), ${os}, Node ${node}.`;
}

function replacePart(name, text) {
  const page = readFileSync(PAGE, 'utf8');
  const [open, close] = [`<!-- measured: ${name} -->`, `<!-- end: ${name} -->`];
  const [start, end] = [page.indexOf(open), page.indexOf(close)];
  if (start < 0 || end < start) throw new Error(`docs/benchmarks.md needs ${open} and then ${close}`);
  writeFileSync(PAGE, `${page.slice(0, start)}${open}\n\n${text}\n\n${page.slice(end)}`);
}

const { values, positionals } = parseArgs({ options: { duration: { type: 'string' } }, allowPositionals: true });
mkdirSync(CHARTS, { recursive: true });
for (const name of positionals.length > 0 ? positionals : STUDIES.map((study) => study.name)) {
  const result = await bench(name, { duration: values.duration, seed: 1 });
  print([...studyLines(result), '']);
  if (!result.ok) throw new Error(`${name} had a finding, so its figures are not published`);
  replacePart(result.study, section(result));
  replacePart('machine', machine(result));
  writeFileSync(new URL(`${result.study}.svg`, CHARTS), studyChart(result));
}
