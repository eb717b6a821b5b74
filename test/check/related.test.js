// A finding names the driver's lines that explain it.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from 'acorn';
import { afterAll, expect, test } from 'vitest';
import { findingSchema } from '../../dist/runner/campaign/format.js';
import { findingCard } from '../../dist/runner/html/finding-parts.js';
import { readableFinding, readableSite, shortSite } from '../../dist/runner/io/sites.js';
import { Lab } from '../../dist/runner/lab/lab.js';
import { CONTROLLED_LATENCIES, machineSettings } from '../../dist/runner/options/options.js';
import { formatFinding } from '../../dist/runner/output/finding.js';
import { pathLines } from '../../dist/runner/output/summary.js';
import { parsePrograms } from '../../dist/runner/program/parse.js';
import { stressIn } from '../../dist/runner/runs/stress.js';
import { markReturns } from '../../dist/runner/user-driver/returns.js';
import { RETURN_HOOK } from '../../dist/shared/base/return-hook.js';
import { ROOT, runText, scratch } from '../helpers.js';

const DRIVER = join(ROOT, 'test/fixtures/drivers/traceable.js');
const SOURCE = readFileSync(DRIVER, 'utf8').split('\n');
const lab = new Lab({ driver: DRIVER });
afterAll(() => lab.close());

const START = 'mmap 0 1 rw private\nwrite 0 1 7\n';
const IOCTL = 'dev0 ioctl err 0 1';
const READ = 'dev0 read 0 1';
const DROP = `${READ}\nmadvise 0 1 dontneed`;

/** The comment on a site's line. */
const tagOf = (site) => site && (/\/\/ (.*)/.exec(SOURCE[/\d+$/.exec(site)[0] - 1])?.[1] ?? site);
const story = ({ related }) => related.map(({ what, site }) => (site ? `${what} @ ${tagOf(site)}` : what));

async function traced(mistake, ops) {
  const [program] = parsePrograms(START + ops, 'test.hmm');
  const machine = machineSettings({ driverOptions: { mistake } }, CONTROLLED_LATENCIES);
  const { finding } = await lab.run('replay', { program, machine, schedule: { turns: [], failures: [] } });
  return finding && readableFinding(finding);
}

const kept = (call) => `the reference from ${call} was never dropped`;
const [ALLOCATED, LEFT] = ['the thing was allocated @ make', 'a thing that is left was allocated @ make'];
const MADE = 'the entry for page 0 was made @ map';
const MISSED = 'the invalidation of page 0 (clear) should have removed it';
const passed = (tag) => `the driver's invalidation callback returned true, and the entry stayed @ ${tag}`;

test.each([
  ['struct', IOCTL, 'make', [LEFT]],
  ['kref', IOCTL, 'kref get', [LEFT, `${kept('init')} @ init`, `${kept('get')} @ kref get`]],
  ['zero', IOCTL, 'extra put', [ALLOCATED, 'the last reference of thing.users was put @ last put']],
  ['page', IOCTL, 'leaked page', ['a page that is left was allocated @ leaked page']],
  ['pin', IOCTL, 'pin', ['a page that is left was allocated', `${kept('pinUserPages')} @ pin`]],
  ['mmget', IOCTL, 'mmget', [`${kept('mmget')} @ mmget`]],
  ['mmgrab', IOCTL, 'mmgrab', [`${kept('mmgrab')} @ mmgrab`]],
  ['freed', IOCTL, 'use', [ALLOCATED, 'the thing was freed @ kfree']],
  ['freedPage', IOCTL, 'use page', ['frame 1025 was allocated @ alloc page', 'frame 1025 was freed @ put page']],
  ['held', IOCTL, 'held', ['mirror.lock was taken @ held']],
  ['folio', IOCTL, 'folio', ['folio_lock was taken @ folio']],
  ['rcu', IOCTL, 'rcu', ['rcu_read_lock was taken @ rcu']],
  ['mode', IOCTL, 'read unlock', ['mmap_lock was taken @ write lock']],
  ['twice', IOCTL, 'second unlock', ['mirror.lock was last released @ first unlock']],
  ['freedHeld', IOCTL, 'free held', [ALLOCATED, 'thing.lock was taken @ lock thing']],
  ['atomic', IOCTL, 'sleep', ['thing.spin was taken @ spin']],
  ['deadlock', IOCTL, 'inner', ['mirror.lock was taken @ outer']],
  ['error', READ, 'refuse', ['the driver returned EINVAL @ refuse']],
  ['handled', READ, 'own error', ['the driver returned EINVAL @ own error']],
  ['deaf', DROP, 'map', [MADE, MISSED, passed('deaf')]],
  ['unflushed', DROP, 'map', [MADE, MISSED, 'the entry was removed from the page table @ unmap', passed('done')]],
  [
    'junk',
    READ,
    'junk',
    [
      '7 was written to frame 1024',
      'frame 1025 was allocated with junk in it @ junk',
      'frame 1024 was copied by the driver from frame 1025 @ copy',
    ],
  ],
])('the mistake "%s" is traced to its lines', async (mistake, ops, site, related) => {
  const finding = await traced(mistake, ops);
  expect([tagOf(finding.site), story(finding)]).toEqual([site, related]);
});

test('with no mistake there is no finding', async () => expect(await traced('none', DROP)).toBeUndefined());

test('an error is followed out through the returns that passed it on', async () => {
  expect(tagOf((await traced('error', READ)).related[0].callers[0])).toBe('pass on');
});

test('junk is called junk', async () => {
  expect((await traced('junk', READ)).rule).toContain('page 0 is junk from fresh or freed memory');
});

test('a run that is not traced gives no site where it knows of none', async () => {
  const { findings } = await runText(lab, START + DROP, { driverOptions: { mistake: 'deaf' } });
  expect(findings.map(({ kind, site, related }) => [kind, site, related])).toEqual([
    ['stale-mapping', undefined, undefined],
  ]);
});

test("a stress finding that gets a replay file has that run's sites", async () => {
  const options = { seed: 1, duration: 60, features: ['none'], driverOptions: { mistake: 'twice' }, out: scratch() };
  const [finding] = (await stressIn(lab, options)).findings;
  expect([finding.replay, tagOf(finding.related[0].site)]).toEqual([expect.any(String), 'first unlock']);
});

test('the terminal, a soak folder and a page all have the related sites', async () => {
  const finding = await traced('freed', IOCTL);
  const [, freed] = finding.related;
  expect(formatFinding(finding).join('\n')).toContain(
    `Step ${freed.step}, main in "${IOCTL}": the thing was freed\n      at ${shortSite(freed.site)}`,
  );
  expect(findingSchema.parse(finding).related).toEqual(finding.related);
  expect(JSON.stringify(findingCard(finding))).toMatch(/<mark> *\d+ +k\.kfree\(thing\); \/\/ kfree/);
});

test("a finding's rows fit a terminal, wherever its driver is", () => {
  const site = `/${'a long folder/'.repeat(12)}gpu/mine.ts:12`;
  const holds = Array(12).fill('mirror.notifierLock (read)');
  const text = formatFinding({
    ...{ kind: 'crash', title: 'title', rule: 'Rule.', actor: 'main', site, stack: [`fault (${site})`] },
    cycle: [`main holds ${holds.join(', ')} at ${site}`],
    related: [{ what: 'it was taken', actor: 'main', step: 1, site, callers: [site, site, site] }],
    actors: [{ name: 'main', operation: READ, holds, site }],
    events: [{ step: 1, actor: 'main', kind: 'result', text: `=> ok ${'1234,'.repeat(60)}`, site }],
  });
  expect(text.filter((line) => line.length > 110 || line.includes('folder'))).toEqual([]);
  expect(text).toContain('  Noticed on main at .../gpu/mine.ts:12.');
});

test('a clean run names no paths, but says if the driver was never asked', () => {
  expect(pathLines({ paths: { deviceFault: 3, hugetlbCow: 0 } }).join()).toMatch(/^Reached 1 of .* 2 paths[^.]*\.$/);
  expect(pathLines({ paths: { deviceFault: 0 } })[1]).toContain('never ran');
});

test('marking returns changes no result and moves no line', () => {
  const plain = `const f = (a) => (b) => (a, b) ? -a : a + b;
    function g() { return-1 }
    return [f(1)(2), f(1)(0), g(), (() => ({ a: 1 }))()]`;
  const program = parse(plain, { ecmaVersion: 'latest', locations: true, allowReturnOutsideFunction: true });
  const seen = [];
  const hook = (site, isSource, value) => (seen.push([site.split(':')[1], isSource, value].join()), value);
  expect(new Function(RETURN_HOOK, markReturns(plain, program, 'f').code)(hook)).toEqual([-1, 1, -1, { a: 1 }]);
  expect(seen).toEqual(['1,true,-1', '1,false,1', '2,true,-1']);
});

test("a built-in driver's marked return maps back to its source line", () => {
  const marked = readFileSync(join(ROOT, 'dist/driver/lib/fault-loop.js'), 'utf8');
  const sites = [...marked.matchAll(/"(driver\/[^"]+)", true, (-\w+)/g)];
  const source = readFileSync(join(ROOT, 'src/driver/lib/fault-loop.ts'), 'utf8').split('\n');
  expect(sites.length).toBeGreaterThan(0);
  for (const [, site, errno] of sites) {
    const [, line] = readableSite(new URL(`../../dist/${site}`, import.meta.url).href).split(':');
    expect(source[line - 1]).toContain(`return ${errno}`);
  }
});
