// The driver's source, with what never ran marked.
import { type CountedSource, coverageOf, coverageOfFile } from '../coverage/counts.js';
import { number } from '../io/text.js';
import { shareText } from '../output/coverage.js';
import { type Markup, markup } from './markup.js';

const MAX_COLUMNS = 400;

function listing(counts: CountedSource): Markup {
  const { file, lines, branches, missedLines, missedBranches } = coverageOfFile(counts);
  const runs = new Map(counts.lines);
  const partly = new Set(missedBranches);
  const rows = counts.source
    .replace(/\n$/, '')
    .split('\n')
    .map((text, index) => {
      const count = runs.get(index + 1);
      const state = count === 0 ? 'missed' : partly.has(index + 1) ? 'partly' : count ? 'ran' : '';
      const note = count === 0 ? 'never' : `${state === 'partly' ? '½ ' : ''}${count ? number(count) : ''}`;
      return markup`<tr class="${state}"><td>${index + 1}</td><td>${note}</td><td>${text.slice(0, MAX_COLUMNS)}</td></tr>\n`;
    });
  return markup`<details class="listing"${missedLines.length > 0 && markup` open`}>
<summary>${file}: ${shareText(lines)} of lines, ${shareText(branches)} of branches</summary>
<div><table>${rows}</table></div></details>`;
}

export function coveragePart(files: CountedSource[]): Markup {
  const { lines, branches } = coverageOf(files);
  if (files.length === 0) return markup`<p>No batch has counted its lines.</p>`;
  return markup`<p>The campaign reached ${shareText(lines)} of the lines and ${shareText(branches)} of the branches.
Beside each line is how many runs reached it. It says nothing about the lines that <span class="missed">never</span> ran.
<span class="partly">½</span> marks a branch with an arm that was never taken.</p>
${files.map(listing)}`;
}
