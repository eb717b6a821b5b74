// A campaign: what it found, whether it is still learning, and where it has not been.
import { scaleLinear } from 'd3-scale';
import { curveStepAfter, line } from 'd3-shape';
import type { Occurrences, SoakReport } from '../campaign/folder.js';
import type { CountedSource } from '../coverage/counts.js';
import { number, plural } from '../io/text.js';
import { skipLines } from '../output/summary.js';
import { coveragePart } from './coverage-part.js';
import { findingCard } from './finding-parts.js';
import { dataTable, type Markup, markup, notice, page } from './markup.js';

const CHART = { width: 470, height: 200, left: 40, right: 16, top: 28, bottom: 40 };

function unitFor(seconds: number): [name: string, seconds: number] {
  return seconds >= 7200 ? ['h', 3600] : seconds >= 120 ? ['min', 60] : ['s', 1];
}

function duration(seconds: number): string {
  const [name, size] = unitFor(seconds);
  return `${(seconds / size).toFixed(1)} ${name}`;
}

function progressChart(
  { progress, stats }: SoakReport,
  key: 'paths' | 'findings',
  title: string,
  most: number,
): Markup {
  const { width, height, left, right, top, bottom } = CHART;
  const [unit, size] = unitFor(stats.seconds);
  const x = scaleLinear([0, stats.seconds / size || 1], [left, width - right]);
  const y = scaleLinear([0, Math.max(most, 1)], [height - bottom, top]);
  const points = progress.map((point): [number, number] => [x(point.seconds / size), y(point[key])]);
  const levels = y.ticks(4).filter(Number.isInteger);
  return markup`<svg class="progress" role="img" aria-label="${title}" width="${width}" viewBox="0 0 ${width} ${height}">
<text x="${left}" y="14" class="title">${title}</text>
${levels.map((level) => markup`<path class="grid" d="M${left},${y(level)}H${width - right}"/><text x="${left - 6}" y="${y(level) + 4}" text-anchor="end">${level}</text>`)}
${x.ticks(6).map((time) => markup`<text x="${x(time)}" y="${height - bottom + 16}" text-anchor="middle">${time}</text>`)}
<text x="${width / 2}" y="${height - 6}" text-anchor="middle">time in batches (${unit})</text>
<path class="${key}" d="${line().curve(curveStepAfter).digits(1)(points) ?? ''}"/>
</svg>`;
}

function occurrences({ count, drivers, firstSeconds, firstSeed, command }: Occurrences): Markup {
  return markup`<p>Met by ${plural(count, 'batch', 'batches')} on ${drivers.join(', ')}; first after ${duration(firstSeconds)},
with seed ${firstSeed}: <code>${command}</code></p>`;
}

export function soakPage(report: SoakReport, dir: string, files: CountedSource[] = []): string {
  const { findings, errors, unlisted, stats, batches, shards, driver, lastLearnedSeconds } = report;
  const paths = Object.entries(report.paths);
  const missed = paths.filter(([, count]) => count === 0).map(([name]) => name);
  const reached = paths.filter(([, count]) => count > 0).sort(([, a], [, b]) => a - b);
  const verdict = report.ok || findings.length > 0 ? plural(findings.length, 'finding') : 'no verdict';
  const title = `Soak ${dir}: ${verdict}`;
  const shardRows = shards.map((one) => [one.shard, one.seed, number(one.batches), duration(one.seconds)]);
  const body = markup`<main class="document">
<h1>${title}</h1>
<p>${plural(batches, 'batch', 'batches')} on ${driver} took ${duration(stats.seconds)}:
${plural(stats.ops, 'operation')} and ${plural(stats.schedules, 'schedule')}.</p>
${report.untested?.map((gap) => notice(`Not tested: ${gap}.`))}
${report.warnings.map(notice)}
${skipLines(report, (times) => `in ${plural(times, 'batch', 'batches')}`).map(notice)}
${errors.length > 0 && notice(`Some batches ended without a verdict: see the ${plural(errors.length, 'error')} below.`)}
${unlisted > 0 && notice(`${number(unlisted)} more findings and errors were only counted, as there were too many titles.`)}
<h2>Findings</h2>
${findings.length === 0 ? markup`<p>None.</p>` : findings.map((finding) => findingCard(finding, occurrences(finding)))}
${errors.length > 0 && markup`<h2>Errors</h2>`}
${errors.map((error) => markup`<section class="finding"><h3>${error.title}</h3>${occurrences(error)}</section>`)}
<h2>Progress</h2>
<p>The last new path or finding came after ${duration(lastLearnedSeconds)}, and nothing new in the
${duration(Math.max(0, stats.seconds - lastLearnedSeconds))} since. A long flat line means that the campaign has stopped learning.</p>
${progressChart(report, 'paths', `Paths reached: ${reached.length} of ${paths.length}`, paths.length)}
${progressChart(report, 'findings', `Findings: ${findings.length}`, findings.length)}
<h2>Paths not reached</h2>
<p>${missed.length === 0 ? 'None.' : 'The campaign says nothing about these. Some need a feature that its drivers do not offer.'}</p>
<ul class="names" id="not-reached">${missed.map((name) => markup`<li>${name}</li>`)}</ul>
<details><summary>The paths reached, rarest first</summary>
${dataTable([['path', 'times'], ...reached.map(([name, count]) => [name, number(count)])], 'figures')}</details>
<h2>Shards</h2>
${dataTable([['shard', 'seed', 'batches', 'time'], ...shardRows], 'figures')}
<h2>The driver's code</h2>
${coveragePart(files)}
</main>`;
  return page(title, body);
}
