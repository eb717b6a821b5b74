// The pages in Chromium. Every test also fails on a request, a script error or a broken content policy.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { replayPage } from '../../dist/runner/html/replay-page.js';
import { cli, scratch } from '../helpers.js';
import { HOSTILE, RACE, record, sharedScratch, soakWith, studyWith, traceOf } from '../report-helpers.js';
import { launchChromium } from './chromium.js';

const race = join(sharedScratch(), 'race.replay.json');
let browser, raceReport;

beforeAll(async () => {
  raceReport = await record(race, 'bug:missing-read-retry', RACE);
  browser = await launchChromium();
});
afterAll(() => browser?.close());

async function show(file, height = 900) {
  const url = pathToFileURL(file).href;
  const page = await browser.newPage({ viewport: { width: 1280, height }, offline: true });
  const [requests, complaints] = [[], []];
  page.on('request', (request) => requests.push(request.url()));
  page.on('pageerror', (error) => complaints.push(error.message));
  page.on('console', (message) => message.type() === 'error' && complaints.push(message.text()));
  onTestFinished(async () => {
    await page.close();
    expect({ requests, complaints }).toEqual({ requests: [url], complaints: [] });
  });
  await page.goto(url);
  return page;
}

async function report(path, flags = [], height = undefined) {
  const out = join(scratch(), 'report.html');
  expect((await cli(['report', path, '--out', out, ...flags])).code).toBe(0);
  return show(out, height);
}

async function reportOn(driver, program, options, height) {
  const path = join(scratch(), 'found.replay.json');
  const { trace } = await record(path, driver, program, options);
  return { trace, page: await report(path, [], height) };
}

const step = (page, text) => page.locator('.step', { hasText: text });
const texts = (page, selector) => page.locator(selector).allTextContents();

/** Rows are replaced on every redraw, so a box is found and measured in one go. */
function boxOf(page, selector, text = '') {
  const measure = (all, wanted) =>
    all
      .find((one) => one.textContent.includes(wanted))
      .getBoundingClientRect()
      .toJSON();
  return page.evaluate(
    `(${measure})([...document.querySelectorAll(${JSON.stringify(selector)})], ${JSON.stringify(text)})`,
  );
}

async function expectBar(page, [selector, label], lane, firstStep, lastStep) {
  const [bar, heading] = [await boxOf(page, selector, label), await boxOf(page, '#lane-names span', lane)];
  expect(bar.left).toBeGreaterThanOrEqual(heading.left);
  expect(bar.right).toBeLessThanOrEqual(heading.right);
  expect(Math.abs(bar.top - (await boxOf(page, '.step', firstStep)).top)).toBeLessThan(3);
  expect(Math.abs(bar.bottom - (await boxOf(page, '.step', lastStep)).bottom)).toBeLessThan(3);
}

test('a race has a lane for each actor, and a click gives the source line and the held locks', async () => {
  const page = await report(race);
  expect((await texts(page, '#lane-names span')).slice(1, -1)).toEqual(['main', 'thread1']);
  expect(await texts(page, '.step.failing.chosen .text')).toEqual(['the rule is broken here']);
  await expectBar(page, ['#lanes .bar', 'invalidation'], 'thread1', 'invalidate page 0', 'end the invalidation');

  await step(page, 'missing-read-retry.ts').click();
  expect(await page.textContent('#detail code')).toMatch(/^src\/driver\/bugs\/missing-read-retry\.ts:\d+$/);
  expect(await page.textContent('#source mark')).toContain('mirror.lock.lock();');
  expect((await texts(page, '#detail .holds'))[0]).toBe('holds mirror.lock');

  await step(page, 'setSeq mirror.notifier').click();
  expect((await texts(page, '#detail .holds'))[0]).toBe('holds mmap_lock (read), mirror.lock');
  await page.keyboard.press('ArrowDown');
  await page.keyboard.press('ArrowDown');
  expect(await texts(page, '.chosen .text')).toEqual(['released mirror.lock']);
  expect((await texts(page, '#detail .holds'))[0]).toBe('holds mmap_lock (read)');

  expect(await step(page, 'got page_table_lock').count()).toBe(0);
  await page.check('#everything');
  expect(await page.textContent('#status')).toBe(`${raceReport.trace.length} of ${raceReport.trace.length} events`);
  expect(await texts(page, '.chosen .text')).toEqual(['released mirror.lock']);
});

test('a deadlock shows its cycle, and its holds and waits run to the end', async () => {
  const program = 'thread\ndev0 read 0 1\nthread\nmmap 1 1 r private\njoin';
  const { page } = await reportOn('bug:recursive-mmap-read', program, { lockdep: false });
  expect(await texts(page, '.cycle.ring li')).toEqual([
    expect.stringMatching(/^main holds mmap_lock \(read\) and waits .* behind the waiting writer thread1$/),
    expect.stringMatching(/^thread1 waits .* held for read by main$/),
  ]);
  const end = 'the rule is broken';
  await expectBar(page, ['#lanes .shared', 'mmap_lock'], 'main', 'got mmap_lock (read)', end);
  await expectBar(page, ['#lanes .bar[data-kind=wait]'], 'thread1', 'wait for mmap_lock', end);
});

test('both passes are bars, and a lock drop is marked', async () => {
  const program = 'mmap 0 1 rw private\nuffd 0 1\ndev0 write-unlockable 0 1 7';
  const { page } = await reportOn('bug:finish-without-wait', program, {}, 2400);
  const [whole, one, two] = await Promise.all(
    ['invalidation', 'pass 1', 'pass 2'].map((label) => boxOf(page, '#lanes .bar', label)),
  );
  const edges = [whole.top, one.top, one.bottom, two.top, two.bottom, whole.bottom];
  expect(edges).toEqual(edges.toSorted((a, b) => a - b));
  expect(await texts(page, '.marked .text')).toContain('the fault on page 0 dropped mmap_lock');

  // This step is the kernel's own, just after the second pass.
  await step(page, 'end the invalidation of all pages').first().click();
  await page.click('#detail button');
  expect(await page.textContent('#source mark')).toContain('unlock()');
});

test('a retry is marked', async () => {
  const file = join(scratch(), 'retry.html');
  writeFileSync(file, replayPage({ ...raceReport, trace: traceOf(['main', 'map'], ['main', 'retry']) }, race));
  const page = await show(file);
  expect(await texts(page, '.marked .text')).toEqual(['retry']);
  expect(await page.textContent('#legend')).toContain('retry');
});

test('a replay whose bug is fixed says that it no longer fits, and picks out no failure', async () => {
  const page = await report(race, ['--driver', 'dmirror']);
  expect(await page.textContent('h1')).toBe('No finding');
  expect(await page.textContent('header .notice')).toMatch(/no longer fits dmirror.*The file has "stale entry/s);
  expect(await page.locator('.step').count()).toBeGreaterThan(10);
  expect(await page.locator('.failing').count()).toBe(0);
});

test('of over 100,000 events only those in view are drawn, and any can be reached', async () => {
  const rounds = Array.from({ length: 40 }, (_, i) => `write 0 256 ${i}\nmadvise 0 256 dontneed`);
  const program = ['mmap 0 256 rw private', ...rounds, 'dev0 write 0 1 7'].join('\n');
  const { page, trace } = await reportOn('bug:finish-without-wait', program);
  expect(trace.length).toBeGreaterThan(100_000);
  await page.check('#everything');
  expect(await page.locator('#lanes *').count()).toBeLessThan(1000);
  expect(await page.locator('.failing').count()).toBe(1);

  await page.fill('#find', 'write 0 256 31');
  await page.keyboard.press('Enter');
  const index = trace.findIndex(({ text }) => text === 'write 0 256 31');
  await page.click(`.step[data-index="${index + 5}"]`);
  expect(await page.textContent('#detail h2')).toBe(`Step ${trace[index + 5].step}`);
  expect(await page.textContent('#detail')).toContain('running: write 0 256 31');

  await page.click('#overview', { position: { x: 5, y: 0 } });
  expect(Number(await page.getAttribute('.chosen', 'data-index'))).toBeLessThan(500);
  await page.click('#to-failure');
  expect(await page.locator('.failing.chosen').count()).toBe(1);
});

test("a driver's file name, source and message stay text", async () => {
  const driver = join(scratch(), '<img src=x>.js');
  const line = `throw new Error(${JSON.stringify(HOSTILE)});`;
  const source = `import { defineDriver } from 'mirrorlab';
export default defineDriver({ name: 'thrower', invalidate: () => true, fault() {
${line}
} });`;
  writeFileSync(driver, source);
  const { page } = await reportOn(driver, 'mmap 0 1 rw private\ndev0 read 0 1');
  expect(await page.textContent('h1')).toContain(HOSTILE);
  expect(await page.title()).toContain(HOSTILE);
  expect(await page.textContent('#source mark')).toContain(line);
  expect(await page.locator('img').count()).toBe(0);
});

test('a soak shows its findings as text, and its progress', async () => {
  const page = await report(soakWith(join(scratch(), 'soak'), HOSTILE));
  expect(await page.locator('.finding h3').first().textContent()).toContain(HOSTILE);
  expect(await page.locator('img').count()).toBe(0);
  expect((await boxOf(page, '.progress .paths')).height).toBeGreaterThan(20);
});

test('a study shows its names as text, in the chart too', async () => {
  const file = join(scratch(), 'study.json');
  writeFileSync(file, JSON.stringify(studyWith(HOSTILE)));
  const page = await report(file);
  expect(await texts(page, 'svg text')).toContain(HOSTILE);
  expect(await texts(page, 'td')).toContain(HOSTILE);
  expect(await page.locator('img').count()).toBe(0);
});
