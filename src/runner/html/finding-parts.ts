// The parts of a finding that every page shows.
import type { Finding, FindingKind } from '../../shared/base/finding.js';
import { shortSite, withShortSite } from '../io/sites.js';
import { shellWord } from '../io/text.js';
import { tellRelated } from '../output/finding.js';
import { type Content, dataTable, type Markup, markup } from './markup.js';
import { type Excerpt, excerptsOf } from './sources.js';

const MEANINGS: Record<FindingKind, string> = {
  'stale-mapping': 'A running device can reach a frame, or has a right, that the CPU side has taken away.',
  'wrong-value': 'An operation gave a value or an error that no legal order explains.',
  'use-after-free': 'Something was touched after it was freed.',
  leak: 'Something was left behind at teardown.',
  deadlock: 'The run can never go on.',
  'lock-order': 'This run got through, but another could deadlock.',
  'lock-misuse': 'A lock was not used as it must be.',
  'sleep-in-atomic': 'A call could sleep where sleeping is forbidden.',
  livelock: 'The actors keep running, but get nothing done.',
  'api-misuse': "A rule of the kernel's API was broken.",
  crash: "The driver's code threw an exception.",
  warning: "One of the driver's own assertions failed.",
};

export function headline({ kind, title }: Pick<Finding, 'kind' | 'title'>): Markup {
  return markup`<span class="kind">${kind}</span> ${title}`;
}

/** Each link waits on the next, and the last on the first. An endless wait has links but no ring. */
function cycleFigure({ cycle, kind, title }: Finding): Content {
  if (!cycle?.length) return undefined;
  const isRing = kind !== 'deadlock' || !title.startsWith('endless wait');
  const links = cycle.map((link) => {
    const [, who, rest] = /^(the kernel|\S*)(.*)$/s.exec(withShortSite(link)) as string[];
    return markup`<li><b>${who}</b>${rest}</li>`;
  });
  return markup`<ol class="cycle${isRing && ' ring'}" aria-label="${isRing ? 'The cycle' : 'The waits'}">${links}</ol>`;
}

function source({ first, line, lines }: Excerpt): Markup {
  const numbered = lines.map((text, i) => `${String(first + i).padStart(4)}  ${text}\n`);
  return markup`<pre>${numbered.map((text, i) => (first + i === line ? markup`<mark>${text}</mark>` : text))}</pre>`;
}

/** Each step opens to the driver's source around its line. */
function relatedList({ related = [] }: Finding, driver: string): Content {
  if (related.length === 0) return undefined;
  const excerpts = excerptsOf(
    related.map(({ site }) => site ?? ''),
    driver,
  );
  const items = related.map((row, i) => {
    const lines = [row.site ?? [], row.callers ?? []].flat().map(shortSite).join(', from ');
    const text = markup`${tellRelated(row)}${lines && markup`, at <code>${lines}</code>`}`;
    const excerpt = excerpts[i];
    return markup`<li>${excerpt ? markup`<details><summary>${text}</summary>${source(excerpt)}</details>` : text}</li>`;
  });
  return markup`<ol class="related" aria-label="How it came about">${items}</ol>`;
}

export function explanation(finding: Finding, driver: string = ''): Markup {
  const { kind, rule, stack = [] } = finding;
  return markup`<p class="rule">${rule} <span class="faint">${MEANINGS[kind]}</span></p>
${cycleFigure(finding)}
${relatedList(finding, driver)}
${kind === 'crash' && stack.length > 0 && markup`<pre>${stack.map((frame) => `at ${withShortSite(frame)}\n`)}</pre>`}`;
}

/** For a finding that comes without its whole trace. */
export function lastMoments({ actors, events }: Finding): Markup {
  const states = actors.map(({ name, operation, holds, waitsFor, site }) => [
    name,
    operation,
    holds.join(', '),
    waitsFor,
    site && shortSite(site),
  ]);
  const steps = events.map(({ actor, text, site }) => [actor, text, site && shortSite(site)]);
  return markup`<details><summary>The actors and their last events</summary>
${dataTable([['actor', 'running', 'holds', 'waits for', 'at'], ...states])}
${dataTable([['actor', 'event', 'at'], ...steps])}</details>`;
}

export function findingCard(finding: Finding, more?: Content): Markup {
  const { site, replay } = finding;
  return markup`<section class="finding"><h3>${headline(finding)}</h3>
${explanation(finding)}
${site && markup`<p>The driver's line is <code>${shortSite(site)}</code>.</p>`}
${more}
${replay && markup`<p>See it step by step: <code>mirrorlab report ${shellWord(replay)}</code></p>`}
${lastMoments(finding)}</section>`;
}
