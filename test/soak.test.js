import { spawnSync } from 'node:child_process';
import * as fs from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, onTestFinished, test } from 'vitest';
import { create } from 'xmlbuilder2';
import { readReplay } from '../dist/runner/replay/file.js';
import { Executor } from '../dist/runner/campaign/executor.js';
import { readSoak } from '../dist/runner/campaign/folder.js';
import { identify } from '../dist/runner/campaign/identity.js';
import { soakPage } from '../dist/runner/html/soak-page.js';
import { merge } from '../dist/runner/soak/merge.js';
import { planBatch, seedOfBatch } from '../dist/runner/campaign/plan.js';
import { nextBatch } from '../dist/runner/soak/run-here.js';
import { soak } from '../dist/runner/soak/soak.js';
import { Store } from '../dist/runner/campaign/store.js';
import { CLI, cli, ROOT, scratch } from './helpers.js';
import { contentsOf, expectRefusal, stateOf } from './soak-helpers.js';
import { openCampaign, result, sighting } from './soak-writer.js';

const FIXTURE = join(ROOT, 'test/fixtures/soak-v1');
const BUG = 'bug:missing-read-retry';
const NASTY = `<b a="1">&amp; &lt; &#60; & ]]> ' $& </failure>`;

/** A folder in which these batches are counted: a list, or a map from their numbers. */
async function folderOf(results, plan, dir = scratch()) {
  const { store, campaign } = await openCampaign(dir, plan);
  for (const [index, each] of results.entries()) campaign.count(index, result(each));
  campaign.commit();
  store.close();
  return dir;
}

function copyOf(dir) {
  const copy = scratch();
  fs.cpSync(dir, copy, { recursive: true });
  return copy;
}

describe('counting', () => {
  test('a batch does some work even if the time was up before it began', async () => {
    const executor = new Executor();
    onTestFinished(() => executor.close());
    const batch = planBatch({ seed: 1, shard: [1, 1], drivers: [{}], machine: {} }, 1);
    const running = executor.run(identify('dmirror'), { ...batch, milliseconds: 100 });
    executor.hurry();
    expect((await running).stats.schedules).toBeGreaterThan(0);
  });

  test.each([
    [1, 3],
    [2, 3],
    [2, 4],
    [8, 3],
    [32, 4],
  ])('%i jobs give each of %i drivers no more than its share, and so no more processes', async (jobs, count) => {
    const drivers = ['dmirror', 'two-pass', 'per-vma', 'userptr'].slice(0, count);
    const { store, campaign } = await openCampaign(scratch(), { drivers });
    onTestFinished(() => store.close());
    const running = new Set();
    let most = 0;
    for (let done = 0; done < 20 * jobs; done++) {
      while (running.size < jobs) running.add(nextBatch(campaign, running, jobs));
      const names = [...running].map((index) => campaign.driverOf(index).name);
      most = Math.max(most, ...drivers.map((driver) => names.filter((name) => name === driver).length));
      const [oldest] = running;
      running.delete(oldest);
      campaign.count(oldest, result({}));
    }
    expect(most).toBe(Math.ceil(jobs / count));
    expect(campaign.shard.next).toBeGreaterThan(16 * jobs);
  });

  test('a driver whose batch takes long is passed over only so far', async () => {
    const { store, campaign } = await openCampaign(scratch(), { drivers: ['dmirror', 'two-pass'] });
    onTestFinished(() => store.close());
    const order = Array.from({ length: 6 }, () => {
      const index = nextBatch(campaign, new Set([0]), 2);
      campaign.count(index, result({}));
      return index;
    });
    expect(order).toEqual([2, 3, 6, 7, 1, 4]);
  });

  test('groups by title over drivers, with the count, the first seed and the smallest replay', async () => {
    const found = (...args) => ({ findings: [sighting(...args)] });
    const batches = [{}, found('a'), found('a', 9, 2), found('a', 50), found('a', 70), found('__proto__')];
    const dir = await folderOf(batches, { drivers: ['dmirror', 'two-pass'] });
    const { findings } = readSoak(dir);
    const firstSeed = seedOfBatch(stateOf(dir).shards[0].plan, 1);
    expect(findings).toMatchObject([
      { title: 'a', count: 4, firstSeed, drivers: ['dmirror', 'two-pass'] },
      { title: '__proto__', count: 1, replay: undefined },
    ]);
    expect(findings[0].command).toContain(`hunt --driver dmirror --seed ${firstSeed} `);
    expect(readReplay(findings[0].replay)).toMatchObject({ driver: 'two-pass', turns: [{ steps: 50 }] });
    expect(fs.readdirSync(join(dir, 'replays'))).toHaveLength(2);
  });

  test('counts each batch once, in whatever order and however often results come', async () => {
    const { store, campaign } = await openCampaign(scratch());
    onTestFinished(() => store.close());
    const fresh = JSON.stringify(campaign.shard);
    const property = fc.property(fc.array(fc.nat(12), { maxLength: 40 }), (indexes) => {
      Object.assign(campaign.shard, JSON.parse(fresh));
      for (const index of indexes) campaign.count(index, result({ ops: 2 ** index }));
      expect(campaign.shard.stats.ops).toBe(indexes.reduce((bits, index) => bits | (1 << index), 0));
      const left = [...Array(14).keys()].filter((index) => !indexes.includes(index));
      expect([...campaign.pending()].slice(0, left.length)).toEqual(left);
    });
    fc.assert(property, { seed: 1 });
  });

  test('tells when the campaign last learned something', async () => {
    const old = { paths: { lockDrop: 2, fork: 0 } };
    const report = readSoak(await folderOf([old, old, { paths: { fork: 1 } }, { findings: [sighting('a')] }, old]));
    expect(report).toMatchObject({ lastLearnedSeconds: 4, paths: { lockDrop: 6, fork: 1, swapIn: 0 } });
    expect(report.progress.map(Object.values).join(' ')).toBe('0,0,0 1,1,0 3,2,0 4,2,1 5,2,1');
  });

  test('the folder stops growing, even if every title is new', async () => {
    const batches = Array.from({ length: 500 }, (_, i) => ({ findings: [sighting(`f${i}`)], error: `e${i}` }));
    const dir = await folderOf(batches);
    const { findings, errors, unlisted } = readSoak(dir);
    expect([findings.length, errors.length, stateOf(dir).examples.length, unlisted]).toEqual([200, 200, 200, 600]);
  });

  test('errors with no finding are exit 3', async () => {
    const { code, stdout } = await cli(['merge', await folderOf([{ error: 'it died' }]), '--dir', scratch()]);
    expect(code).toBe(3);
    expect(stdout).toContain('A batch ended without a verdict: it died');
  });

  test("users' text stays text in the JUnit file", async () => {
    const title = `${NASTY}\x1b\0\ud800\uffff`;
    const dir = await folderOf([{ findings: [sighting(title)], error: NASTY }, {}, {}], {
      drivers: [NASTY, 'clean', 'not run'],
    });
    const xml = fs.readFileSync(join(dir, 'junit.xml'), 'utf8');
    const escaped = "&lt;b a=&quot;1&quot;&gt;&amp;amp; &amp;lt; &amp;#60; &amp; ]]&gt; ' $&amp; &lt;/failure&gt;";
    expect(xml).toContain(`<failure type="crash" message="${escaped}${'\ufffd'.repeat(4)}">`);
    expect(xml).toContain(`>crash: ${escaped.replaceAll('&quot;', '"')}`);
    const elements = create(xml).filter(({ node }) => node.nodeType === 1, false, true);
    expect(elements.map(({ node }) => node.nodeName).join(' ')).toBe(
      'testsuites testsuite testcase failure testcase error testsuite testcase testsuite testcase error',
    );
    expect(xml).toContain('tests="4" failures="1" errors="2"');
  });
});

describe('a pass is earned', () => {
  const junitOf = (dir) => fs.readFileSync(join(dir, 'junit.xml'), 'utf8');

  test.each([
    ['never ran', [], /no batch of it has run/],
    ['made no device access', [{ deviceAccesses: 0 }], /no device access succeeded/],
    ['had only errors', [{ error: 'it died' }], /none of its batches gave a verdict/],
  ])('not with a driver that %s', async (_, batches, why) => {
    const dir = await folderOf([{}, {}, ...batches], { drivers: ['dmirror', './bad.ts'] });
    for (const report of [readSoak(dir), await merge([dir], scratch())])
      expect(report).toMatchObject({ ok: false, untested: [expect.stringMatching(why)] });
    expect(junitOf(dir)).toMatch(/<testcase classname="bad_ts" [^>]*>\s*<error /);
    expect(soakPage(readSoak(dir), 'd')).toMatch(/<h1>Soak d: no verdict[^]*Not tested: .\/bad.ts/);
    await folderOf(new Map([[3, {}]]), { drivers: ['dmirror', './bad.ts'] }, dir);
    expect(readSoak(dir).untested).toBeUndefined();
  });

  test('not by a folder or a shard with no batch', async () => {
    const [empty, full] = [await folderOf([], { shard: [1, 2] }), await folderOf([{}], { shard: [2, 2] })];
    expect(await cli(['merge', empty, '--dir', scratch()])).toMatchObject({
      code: 2,
      stdout: expect.stringMatching(/No verdict.\n$/),
      stderr: expect.stringMatching(/^Not tested: dmirror/),
    });
    const out = scratch();
    expect(await merge([full], out)).toMatchObject({ ok: true });
    expect(await merge([empty], out)).toMatchObject({ ok: false, untested: ['shard 1/2 of seed 1: it has no batch'] });
    expect(junitOf(out)).toContain('tests="2" failures="0" errors="1"');
  });

  test('not by a driver whose findings came when the list was full', async () => {
    const many = { findings: Array.from({ length: 200 }, (_, i) => sighting(`f${i}`)) };
    const dir = await folderOf([many, {}, { findings: [sighting('late')] }], { drivers: ['a', 'b'] });
    expect(junitOf(dir)).toMatch(/<testcase classname="b" [^>]*>\s*<error /);
  });

  test('two versions of a driver file are not pooled, and a folder that has both says so', async () => {
    const [old, mended] = [
      await folderOf([{}], { drivers: ['./d.ts'] }),
      await folderOf([{}], { drivers: ['./d.ts'] }),
    ];
    const state = stateOf(mended);
    state.shards[0].plan.drivers[0].hash = 'another';
    fs.writeFileSync(join(mended, 'soak.json'), JSON.stringify(state));
    await expectRefusal(merge([old, mended], scratch()), /ran different versions of .\/d.ts/);
    await expectRefusal(merge([old], mended), /ran different versions/);
    state.shards.push(...stateOf(old).shards);
    fs.writeFileSync(join(mended, 'soak.json'), JSON.stringify(state));
    expect((await merge([old], mended)).warnings).toEqual([expect.stringContaining('2 versions')]);
  });
});

test('a deleted replay file is not offered, and the next sighting takes its place', async () => {
  const dir = await folderOf([{ findings: [sighting('a', 1)] }]);
  fs.rmSync(readSoak(dir).findings[0].replay);
  expect(readSoak(dir).findings[0].replay).toBeUndefined();
  await folderOf(new Map([[1, { findings: [sighting('a', 50)] }]]), {}, dir);
  expect(readReplay(readSoak(dir).findings[0].replay).turns[0].steps).toBe(50);
});

describe('plans', () => {
  test('shards have disjoint seeds, whatever seed each was given', () => {
    const seed = fc.integer({ min: 0, max: 2 ** 32 - 1 });
    const property = fc.property(
      fc.array(seed, { minLength: 1, maxLength: 9 }),
      fc.boolean(),
      seed,
      (own, same, from) => {
        const seeds = own.flatMap((each, i) =>
          Array.from({ length: 30 }, (_, n) =>
            seedOfBatch({ seed: same ? own[0] : each, shard: [i + 1, own.length] }, from + n),
          ),
        );
        expect(new Set(seeds).size).toBe(seeds.length);
        expect(seeds.every((each, n) => each < 2 ** 32 && each % own.length === Math.floor(n / 30))).toBe(true);
      },
    );
    fc.assert(property, { seed: 1 });
  });

  test('batches alternate, and vary whatever the user did not set', () => {
    const plan = { seed: 1, shard: [1, 1], drivers: [{ name: 'dmirror' }], machine: { gpus: 4 } };
    const batches = Array.from({ length: 60 }, (_, index) => planBatch(plan, index));
    const values = (pick) => [...new Set(batches.map(pick))].sort();
    expect(batches.slice(0, 4).map(({ mode }) => mode)).toEqual(['stress', 'hunt', 'stress', 'hunt']);
    expect(values(({ machine }) => machine.gpus)).toEqual([4]);
    expect(values(({ machine }) => machine.cpus)).toEqual([1, 2, 3]);
    expect(values(({ allFeatures }) => allFeatures)).toEqual([false, true]);
  });

  test("a driver's hash covers what it imports, and not where it lies", () => {
    const dir = scratch();
    fs.writeFileSync(join(dir, 'd.ts'), "export { a } from './lib.js';\n");
    fs.writeFileSync(join(dir, 'lib.ts'), "import './d.js';\n");
    const copy = copyOf(dir);
    expect(identify(join(copy, 'd.ts')).hash).toBe(identify(join(dir, 'd.ts')).hash);
    fs.appendFileSync(join(copy, 'lib.ts'), 'export const a = 1;');
    expect(identify(join(copy, 'd.ts')).hash).not.toBe(identify(join(dir, 'd.ts')).hash);
  });
});

describe('merge', () => {
  test('adds shards up; the order, a repeat or an older copy makes no difference', async () => {
    const a = await folderOf([{ ops: 1, findings: [sighting('x', 9)] }], { shard: [1, 2] });
    const older = copyOf(a);
    await folderOf(new Map([[1, { ops: 10, findings: [sighting('x', 8), sighting('y', 1)] }]]), {}, a);
    const b = await folderOf([{ ops: 100, findings: [sighting('x', 5)], paths: { fork: 1 } }], { shard: [2, 2] });
    const out = join(scratch(), 'out');
    const report = await merge([a, b], out);
    expect(report).toMatchObject({ batches: 3, stats: { ops: 111 }, paths: { fork: 1 } });
    expect(report.findings.map(({ title, count }) => title + count)).toEqual(['x3', 'y1']);
    expect(readReplay(report.findings[0].replay).turns[0].steps).toBe(5);

    const merged = contentsOf(out);
    for (const sources of [[a, b], [b, b], [older], [out], [copyOf(out), a]]) {
      await merge(sources, out);
      expect(contentsOf(out)).toEqual(merged);
    }
    fs.rmSync(out, { recursive: true });
    for (const source of [b, older, a]) await merge([source], out);
    expect(contentsOf(out)).toEqual(merged);
  });

  test('two runs of the same seeds count once, and keep the findings of both', async () => {
    const sources = await Promise.all(['x', 'y'].map((title) => folderOf([{ findings: [sighting(title, 1)] }])));
    expect(await merge(sources, scratch())).toMatchObject({ batches: 1, findings: [{ title: 'x' }, { title: 'y' }] });
  });

  test('a bad source makes no output', async () => {
    const out = join(scratch(), 'out');
    const damaged = copyOf(FIXTURE);
    fs.appendFileSync(readSoak(damaged).findings[0].replay, ' ');
    await expectRefusal(merge([FIXTURE, damaged], out), /replay file was edited or damaged/);
    await expectRefusal(merge([FIXTURE, scratch()], out), /not a soak folder/);
    await expectRefusal(merge([join(damaged, 'none')], out), /no such folder/);
    expect(fs.existsSync(out)).toBe(false);
  });
});

describe('the folder', () => {
  test('of version 1 is read, and carried on', async () => {
    const old = readSoak(FIXTURE);
    expect(old).toMatchObject({
      batches: 7,
      stats: { seconds: 11.783, ops: 3732, schedules: 585 },
      findings: [{ kind: 'stale-mapping', count: 2, firstSeed: 228979944 }],
    });
    expect(readReplay(old.findings[0].replay).finding.title).toBe(old.findings[0].title);
    // Carrying on is only right while a plan gives the seeds that it gave then.
    const { plan, next, findings } = stateOf(FIXTURE).shards[0];
    expect(Array.from({ length: next }, (_, index) => seedOfBatch(plan, index))).toContain(findings[0].first.seed);
    const { report } = await soak({ dir: copyOf(FIXTURE), jobs: 1, drivers: [BUG], shard: '2/2', duration: '1ms' });
    expect(report.shards.map(({ batches }) => batches)).toEqual([old.shards[0].batches, old.shards[1].batches + 1]);
  });

  test.each([
    ['newer', (text) => text.replace('"version":1', '"version":99'), /soak version 99.*upgrade mirrorlab/],
    ['cut short', (text) => text.slice(0, 500), /damaged/],
    ['nested too deeply', (text) => text.replace('{', `{"x":${'['.repeat(1e5)}${']'.repeat(1e5)},`), /too deeply/],
    ['wrong inside', (text) => text.replace(/"next":\d+/, '"next":-1'), /damaged \(shards.0.next/],
    ['naming a file outside', (text) => text.replace('"file":"', '"file":"../'), /damaged/],
    ['of something else', () => 'null', /not a file that "mirrorlab soak" wrote/],
    ['missing', () => undefined, /holds replays but no soak.json/],
  ])('with a soak.json that is %s is refused, and left alone', async (_, change, message) => {
    const dir = copyOf(FIXTURE);
    const path = join(dir, 'soak.json');
    const text = change(fs.readFileSync(path, 'utf8'));
    if (text) fs.writeFileSync(path, text);
    else fs.rmSync(path);
    const before = contentsOf(dir);
    await expectRefusal(soak({ dir, drivers: [BUG], shard: '1/2' }), message);
    await expectRefusal(merge([FIXTURE], dir), message);
    expect(contentsOf(dir)).toEqual(before);
  });

  test('bad options make no folder, and another campaign does not get into one', async () => {
    const home = scratch();
    const dir = join(home, 'soak');
    const broken = join(home, 'broken.js');
    fs.writeFileSync(broken, 'export default 1');
    for (const shard of ['0/2', '3/2', '1', '1/10001']) await expectRefusal(soak({ dir, shard }), /--shard must be/);
    await expectRefusal(soak({ dir, drivers: ['dmirror', 'dmiror'] }), /did you mean/);
    await expectRefusal(soak({ dir, drivers: [broken] }), /broken.js:1: the default export/);
    await expectRefusal(soak({ dir, cpus: 0 }), /--cpus/);
    await expectRefusal(soak({ dir: broken }), /a file is in the way/);
    for (const queue of ['http://:hunter2@127.0.0.1:0', 'redis://127.0.0.1:0/hunter2@x', 'hunter2'])
      await expectRefusal(soak({ dir, queue }), /^--queue must be(?!.*hunter2)/);
    expect(fs.existsSync(dir)).toBe(false);
    await folderOf([], {}, dir);
    for (const other of [{ seed: 2 }, { shard: '1/2' }, { drivers: [BUG] }, { gpus: 1 }])
      await expectRefusal(soak({ dir, ...other }), /another campaign.*--driver dmirror --seed 1$/);
  });

  test('is locked by one of many that come at once', async () => {
    const dir = scratch();
    const tries = await Promise.allSettled(Array.from({ length: 5 }, () => Store.open(dir)));
    const stores = tries.flatMap(({ value }) => value ?? []);
    for (const store of stores) store.close();
    expect(stores).toHaveLength(1);
  });

  test("is live while another machine's lock beats; a dead lock or a reused pid is not in the way", async () => {
    const dir = scratch();
    const first = await Store.open(dir);
    const [own] = fs.readdirSync(dir);
    fs.rmSync(join(dir, own));
    expect(() => first.commit()).toThrow(/the lock is gone/);
    first.close();

    const remote = join(dir, 'lock-0123-1-1-1');
    fs.writeFileSync(remote, '');
    const heartbeat = setInterval(() => fs.utimesSync(remote, new Date(), new Date()), 20);
    await expectRefusal(Store.open(dir), /in use/).finally(() => clearInterval(heartbeat));
    fs.utimesSync(remote, 0, 0);
    if (process.platform === 'linux') fs.writeFileSync(join(dir, own.replace(/\d+-\d+$/, '1-1')), '');
    (await Store.open(dir)).close();
    expect(fs.readdirSync(dir)).toEqual([]);
  });

  test.skipIf(!fs.existsSync('/dev/full'))('stays as it was when the disk fills', async () => {
    const dir = await folderOf([{ findings: [sighting('a', 9)] }]);
    const before = contentsOf(dir);
    for (const findings of [[], [sighting('a', 1)]]) {
      fs.symlinkSync('/dev/full', join(dir, 'soak.partial'));
      const { store, campaign } = await openCampaign(dir);
      campaign.count(1, result({ findings }));
      expect(() => campaign.commit()).toThrow(/no space left on device.*make room/);
      store.close();
      expect(contentsOf(dir)).toEqual(before);
    }
  });

  test.skipIf(process.platform === 'win32')('stays as it was when a write stops half way, and soak exits 2', () => {
    const dir = copyOf(FIXTURE);
    const args = [process.execPath, CLI, 'soak', '--dir', dir, '--driver', BUG, '--shard', '1/2'];
    const { status, stderr } = spawnSync('sh', ['-c', 'ulimit -f 1 && exec "$@"', 'sh', ...args], { encoding: 'utf8' });
    expect([status, stderr]).toEqual([2, expect.stringMatching(/soak.json: file too large.*make room/)]);
    expect(contentsOf(dir)).toEqual(contentsOf(FIXTURE));
  });
});
