// A study: its chart, its figures, and how they were taken.
import { changesOf } from '../bench/baseline.js';
import { studyChart } from '../bench/chart.js';
import { costLines, tableTitle } from '../bench/output.js';
import { plural } from '../io/text.js';
import { type StudyResult, tableCells } from '../studies/result.js';
import { findingCard } from './finding-parts.js';
import { dataTable, Markup, markup, notice, page } from './markup.js';

function changesPart(result: StudyResult, file: string): Markup {
  const { tables, summary } = changesOf(result);
  return markup`<h2>Changes since ${file}</h2>
<p>${summary.join(' ')}</p>
${tables.map(({ title, cells }) => markup`<h3>${title}</h3><div class="wide">${dataTable(cells, 'figures')}</div>`)}`;
}

export function studyPage(result: StudyResult): string {
  const { study, question, warnings, findings, tables, repeats, seed, linux, host, latencies } = result;
  const assumed = Object.entries(latencies).map(([name, microseconds]) => `${name} ${microseconds} µs`);
  const title = `Study ${study}`;
  const body = markup`<main class="document">
<h1>${title}</h1>
${result.untested?.map((gap) => notice(`Not tested: ${gap}.`))}
${warnings.map(notice)}
${findings.length > 0 && notice('A driver broke a rule, and was measured no further.')}
${findings.map((finding) => findingCard(finding))}
${result.baseline && changesPart(result, result.baseline.file)}
${tables.length > 0 ? new Markup(studyChart(result)) : markup`<p>${question}</p>`}
${tables.map((table) => markup`<h2>${tableTitle(table)}</h2><div class="wide">${dataTable(tableCells(table), 'figures')}</div>`)}
<h2>Method</h2>
<p>Each figure is the median of ${plural(repeats, 'repeat')}, with half their range as a share of it. Seed ${seed}, Linux ${linux}.
${assumed.length > 0 && `Assumed latencies: ${assumed.join(', ')}.`} ${costLines(result)}</p>
<p>${host.cpu}, ${plural(host.cores, 'core')}, ${host.os}, Node ${host.node}, mirrorlab ${host.mirrorlab}.</p>
</main>`;
  return page(title, body);
}
