// One finding, step by step. assets/report.js draws the lanes.
import { blameFailure } from '../export/timeline.js';
import { number, plural, shellWord } from '../io/text.js';
import { findLoop, type Loop } from '../output/loop.js';
import { isCutShort } from '../output/trace-events.js';
import type { ReplayReport } from '../replay/replay.js';
import { explanation, headline, lastMoments } from './finding-parts.js';
import { type Content, embedJson, type Markup, markup, notice, page } from './markup.js';
import { traceData } from './trace-data.js';

function fitNotice({ divergence, driver, findings, recorded, stats }: ReplayReport): Content {
  if (!divergence) return undefined;
  const outcome =
    findings.length > 0
      ? 'The same program gave the finding on this page.'
      : `The same program gave no finding in ${plural(stats.schedules, 'schedule')}; below is one run of it.`;
  return notice(
    markup`<b>The replay no longer fits ${driver}:</b> ${divergence}. The file has "${recorded.title}". ${outcome}`,
  );
}

function viewer(
  { trace, findings, earlier, program, driver, digest, exact }: ReplayReport,
  path: string,
  loop?: Loop,
): Markup {
  return markup`<noscript>${notice('The lanes need JavaScript. "mirrorlab replay" prints the same steps as text.')}</noscript>
<div class="toolbar">
<label><input type="checkbox" id="everything"> Every step</label>
<input type="search" id="find" placeholder="Find a step, then Enter" aria-label="Find a step">
<button id="to-failure">Go to the failure</button>
<span id="status" class="faint" role="status"></span>
<span id="legend"></span>
</div>
<div class="workspace">
<div id="scroller" tabindex="0" aria-label="Steps; the arrow keys move through them">
<div id="lane-names"></div><div id="lanes"></div>
</div>
<canvas id="overview" title="The whole run; click to go there"></canvas>
<aside>
<div id="detail" aria-live="polite"></div>
${earlier.map((lines) => markup`<h2>An earlier run</h2><pre>${lines.join('\n')}</pre>`)}
<h2>The program</h2>
<pre>${program.join('\n')}</pre>
<p class="faint">The numbers are a first page, a count of pages and, for a write, a value.</p>
<p class="faint">Driver ${driver}. ${exact && `Replayed exactly; digest ${digest}.`}
In a terminal: <code>mirrorlab replay ${shellWord(path)}</code></p>
</aside>
</div>
${embedJson('trace', traceData(blameFailure(trace, findings[0]), driver, loop))}`;
}

export function replayPage(report: ReplayReport, path: string): string {
  const { findings, trace } = report;
  const [finding] = findings;
  const loop = findLoop(trace, finding);
  const body = markup`<main class="replay">
<header>
<h1>${finding ? headline(finding) : 'No finding'}</h1>
${fitNotice(report)}
${finding && explanation(finding, report.driver)}
${loop && notice(`${loop.note}, marked at the left. "Every step" shows the rounds before it.`)}
${isCutShort(trace) && notice(`Only the last ${number(trace.length)} events were kept. A lock taken before them shows only if it is released.`)}
</header>
${trace.length > 0 ? viewer(report, path, loop) : finding && lastMoments(finding)}
</main>`;
  const title = finding ? `${finding.kind}: ${finding.title}` : 'No finding';
  return page(title, body, trace.length > 0 ? 'report.js' : undefined);
}
