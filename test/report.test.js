// What the pages do in a browser is in e2e/report.test.js.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { replayPage } from '../dist/runner/html/replay-page.js';
import { soakPage } from '../dist/runner/html/soak-page.js';
import { excerptsOf } from '../dist/runner/html/sources.js';
import { checkStudy } from '../dist/runner/html/study-file.js';
import { studyPage } from '../dist/runner/html/study-page.js';
import { traceData } from '../dist/runner/html/trace-data.js';
import { readSoak } from '../dist/runner/campaign/folder.js';
import { cli, ROOT, scratch } from './helpers.js';
import { HOSTILE, RACE, record, sharedScratch, soakWith, studyWith, traceOf } from './report-helpers.js';

const folder = sharedScratch();
const found = join(folder, 'found.replay.json');
let report;

beforeAll(async () => {
  report = await record(found, 'bug:missing-read-retry', RACE);
});

const dataOf = (html) => JSON.parse(/id="trace">(.*?)<\/script>/s.exec(html)[1]);
const tagsOf = (html) => html.match(/<[!/]?[\w-]+/g);

describe('a finding', () => {
  test('is written beside its replay, with the whole trace and the lines of the driver', async () => {
    // From another folder, as a built-in driver's lines come from the package.
    const result = await cli(['report', 'found.replay.json'], { cwd: folder });
    expect(result).toMatchObject({ code: 0, stdout: 'Wrote found.html\n', stderr: '' });
    const html = readFileSync(join(folder, 'found.html'), 'utf8');
    expect(html).not.toContain('no longer fits');
    const { events, texts, sites, excerpts } = dataOf(html);
    expect(events.text.map((id) => texts[id])).toEqual(report.trace.map(({ text }) => text));
    const { first, line, lines } = excerpts[sites.findIndex((site) => site.includes('missing-read-retry'))];
    expect(lines[line - first]).toContain('mirror.lock.lock()');
  });

  test('says so when the replay no longer fits', async () => {
    const out = join(scratch(), 'other.html');
    const { code, stderr } = await cli(['report', found, '--driver', 'bug:finish-without-wait', '--out', out]);
    expect([code, stderr]).toEqual([0, expect.stringContaining('no longer fits')]);
    expect(readFileSync(out, 'utf8')).toContain('The replay no longer fits bug:finish-without-wait:</b> at turn');
  });

  test('with no trace, as after a hang, still shows its actors', () => {
    const html = replayPage({ ...report, trace: [], divergence: 'the run hung' }, found);
    expect(html).toContain('<td>dev0 write 0 1 7</td>');
    expect(html).not.toContain('<script');
  });

  test('has its failing step in the lane and at the line that it names, whoever noticed', () => {
    const findings = [{ ...report.findings[0], actor: 'thread1', site: 'mine.ts:7', stack: undefined }];
    const { actors, sites, events } = dataOf(replayPage({ ...report, findings }, found));
    expect([actors[events.actor.at(-1)], sites[events.site.at(-1)]]).toEqual(['thread1', 'mine.ts:7']);
  });

  test('an inner lock is a key step only while someone waits for it', () => {
    const hold = (kind) => ['a', kind, 'page_table_lock', 1];
    const events = traceOf(
      ...[hold('acquired'), hold('released')],
      ...[hold('acquired'), ['b', 'wait', 'page_table_lock', 1], hold('released'), ['b', 'resume']],
      ...[hold('acquired'), hold('released')],
    );
    expect(traceData(events, 'dmirror').keySteps).toEqual([2, 3, 4, 5]);
  });

  test('overlapping holds of one name make one bar, and stay apart in the list of held locks', () => {
    const each = (kind) => [1, 2, 3].map((instance) => ['a', kind, 'folio_lock', instance]);
    const { keyBars, spans } = traceData(traceOf(...each('acquired'), ...each('released')), 'dmirror');
    const ranges = (list) => list.map(([, , , start, end]) => `${start}-${end}`);
    expect([ranges(keyBars), ranges(spans)]).toEqual([['0-5'], ['0-3', '1-4', '2-5']]);
  });

  test('a site whose line cannot be read has no excerpt', () => {
    const file = join(scratch(), 'd.ts');
    writeFileSync(file, 'one\r\ntwo');
    expect(excerptsOf([`${file}:2`, `${file}:3`, `${file}x:1`, `${folder}:1`, 'nowhere'], file)).toEqual([
      { first: 1, line: 2, lines: ['one', 'two'] },
      ...Array(4).fill(null),
    ]);
  });
});

test('a soak lists its findings and just the paths that it missed', async () => {
  const [dir, out] = [join(ROOT, 'test/fixtures/soak-v1'), join(scratch(), 'soak.html')];
  expect((await cli(['report', dir, '--out', out])).code).toBe(0);
  const html = readFileSync(out, 'utf8');
  const { findings, paths } = readSoak(dir);
  expect(html.match(/(?<=class="kind">)[^<]+/g)).toEqual(findings.map(({ kind }) => kind));
  const missed = /id="not-reached">(.*?)<\/ul>/s.exec(html)[1].match(/(?<=<li>)\w+/g);
  expect(missed).toEqual(Object.keys(paths).filter((name) => paths[name] === 0));
});

test('a study has its chart and its figures', async () => {
  const dir = scratch();
  writeFileSync(join(dir, 'study.json'), JSON.stringify(studyWith('spinlock')));
  expect((await cli(['report', join(dir, 'study.json')])).code).toBe(0);
  expect(readFileSync(join(dir, 'study.html'), 'utf8')).toMatch(/<svg.*<td>spinlock<\/td><td>2<\/td><td>230 ±10%/s);
});

describe("users' text adds no tag to the page", () => {
  const pages = {
    replay(text) {
      const finding = { ...report.findings[0], kind: 'crash', title: text, rule: text, stack: [text], cycle: [text] };
      const trace = [{ step: 0, actor: text, kind: 'acquired', text, object: text, site: text }];
      const texts = { driver: text, divergence: text, recorded: { title: text }, program: [text] };
      return replayPage({ ...report, ...texts, findings: [finding], trace }, text);
    },
    soak: (text) => soakPage(readSoak(soakWith(scratch(), text)), text),
    study: (text) => studyPage(studyWith(text)),
  };

  test.each(Object.keys(pages))('of a %s', (name) => {
    const html = pages[name](HOSTILE);
    expect(html).toContain('é😀');
    expect(tagsOf(html)).toEqual(tagsOf(pages[name]('plain')));
  });
});

describe('bad input', () => {
  test.each([
    ['a program', 'read 0 1', /unknown contents; give a replay file/],
    ['half a study', '{"format": "mirrorlab-study", "ver', /cut short/],
    ['a newer replay', '{"format": "mirrorlab-replay", "version": 99}', /version 99.*upgrade/],
    ['a folder with no soak', undefined, /not a soak folder/],
  ])('%s is refused, and nothing is written', async (_, text, message) => {
    const dir = scratch();
    const input = text === undefined ? dir : join(dir, 'input.json');
    if (text !== undefined) writeFileSync(input, text);
    const result = await cli(['report', input, '--out', join(dir, 'out.html')]);
    expect(result).toMatchObject({ code: 2, stderr: expect.stringMatching(message) });
    expect(readdirSync(dir)).not.toContain('out.html');
  });

  test('a newer or damaged study is refused by name', () => {
    expect(() => checkStudy({ ...studyWith('x'), version: 99 }, 's.json')).toThrow(/^s\.json: .*version 99.*upgrade/);
    expect(() => checkStudy({ ...studyWith('x'), tables: [{}] }, 's.json')).toThrow(/damaged \(tables\.0\.name/);
  });
});
