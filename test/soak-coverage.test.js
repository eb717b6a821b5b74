// What a campaign keeps of its drivers' code and places, and --skip. Most results are made up.
import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { runBatch } from '../dist/runner/campaign/batch.js';
import { readSoak, readSoakWithSources } from '../dist/runner/campaign/folder.js';
import { planBatch } from '../dist/runner/campaign/plan.js';
import { hashOf } from '../dist/runner/campaign/texts.js';
import { withLab } from '../dist/runner/lab/lab.js';
import { merge } from '../dist/runner/soak/merge.js';
import { soak } from '../dist/runner/soak/soak.js';
import { lcovRows } from './coverage-kit.js';
import { cli, ROOT, scratch } from './helpers.js';
import { expectRefusal, stateOf } from './soak-helpers.js';
import { openCampaign, result, sighting } from './soak-writer.js';

const SOURCE = 'ran();\nif (x) <b>"&amp;"</b>;\nmissed(`</td><script>`);\n';

/** Counts these batches after those that the folder has. */
async function call(results, { dir = scratch(), skip = [], source = SOURCE, ...plan } = {}) {
  const { store, campaign } = await openCampaign(dir, { files: [{ file: 'here/d.ts', source }], ...plan });
  campaign.passOver(skip);
  for (const each of results) campaign.count(campaign.shard.next, result(each));
  campaign.commit();
  store.close();
  return dir;
}

function ran(runs, source = SOURCE) {
  const lines = runs.map((count, index) => [index + 1, count]);
  return { coverage: [{ file: 'far/d.ts', hash: hashOf(source), lines, branches: [[2, [runs[1], runs[2]]]] }] };
}

const runsIn = (dir) => readSoakWithSources(dir).files.map(({ lines }) => lines.map(([, runs]) => runs));
const found = (title, origin, steps) => ({ findings: [{ ...sighting(title, steps), origin }] });

describe('coverage', () => {
  test("adds up over batches, calls and shards, under the soak's own path, and a folder merged twice counts once", async () => {
    const first = await call([ran([1, 0, 0]), ran([2, 1, 0])], { shard: [1, 2] });
    await call([ran([4, 0, 0])], { dir: first });
    expect(readSoak(first).coverage.files).toMatchObject([{ file: 'here/d.ts', missedLines: [3] }]);
    const [all, lcov] = [scratch(), join(scratch(), 'lcov.info')];
    await merge([first], all);
    const { coverage } = await merge([first, await call([ran([1, 0, 5])], { shard: [2, 2] })], all, { coverage: lcov });
    expect(coverage).toMatchObject({ lines: { reached: 3, total: 3 }, branches: { reached: 2, total: 2 } });
    expect(lcovRows(lcov, 'DA').map(([, runs]) => runs)).toEqual([8, 1, 5]);
  });

  test('of two texts is never pooled', async () => {
    const edited = `\n${SOURCE}`;
    const dir = await call([ran([9, 0, 0]), ran([0, 7, 7], 'a text that this soak does not have')]);
    expect([runsIn(dir), readSoak(dir).warnings]).toEqual([[[9, 0, 0]], []]);
    await call([ran([0, 1, 1], edited)], { dir, source: edited });
    expect([runsIn(dir), readSoak(dir).warnings]).toEqual([[[9, 0, 0]], [expect.stringMatching(/several texts/)]]);
  });

  test('is on the page, as text', async () => {
    const out = join(scratch(), 'page.html');
    await cli(['report', await call([ran([3, 3, 0])]), '--out', out]);
    expect(readFileSync(out, 'utf8').match(/<tr class=.*/g)).toEqual([
      expect.stringMatching(/"ran".*>3<.*ran\(\)/),
      expect.stringMatching(/"partly".*&#60;b&#62;.*&#38;amp;/),
      expect.stringMatching(/"missed".*never.*&#60;\/td&#62;&#60;script&#62;/),
    ]);
  });

  test('is not in a folder of version 1, until a real batch runs', async () => {
    const [dir, lcov] = [scratch(), join(scratch(), 'lcov.info')];
    cpSync(join(ROOT, 'test/fixtures/soak-v1'), dir, { recursive: true });
    const before = readSoak(dir);
    expect(before.coverage).toBeUndefined();
    await expectRefusal(merge([dir], scratch(), { coverage: lcov }), /nothing to write/);
    const { drivers, shard, machine } = stateOf(dir).shards[0].plan;
    const { report } = await soak({
      ...machine,
      dir,
      drivers: drivers.map(({ name }) => name),
      shard: shard.join('/'),
      skip: before.findings.map(({ title }) => title),
      duration: 0.1,
      coverage: lcov,
    });
    expect(report.coverage.lines.reached).toBeGreaterThan(0);
    expect(lcovRows(lcov, 'DA')).toHaveLength(report.coverage.lines.total);
  });
});

describe('findings of one title', () => {
  test('are kept apart by origin, also by merge, and one of unknown origin joins the first', async () => {
    const dir = await call([found('t', undefined, 1), found('t', 'd.ts:1', 5), found('t', 'd.ts:2', 6)]);
    const all = scratch();
    for (const { findings } of [readSoak(dir), await merge([dir], all)]) {
      expect(findings).toMatchObject([
        { origin: 'd.ts:1', count: 2 },
        { origin: 'd.ts:2', count: 1 },
      ]);
      expect(findings[0].replay).toContain(stateOf(dir).examples[1].replay.file);
    }
    const cases = readFileSync(join(all, 'junit.xml'), 'utf8').match(/(?<=<testcase .*name=")[^"]*(?=">)/g);
    expect(cases).toEqual(['crash: t', 'crash: t at d.ts:2']);
  });

  test('are each shrunk, however often the other has come', async () => {
    const dir = await call([found('t', 'a:1', 1), found('t', 'a:1', 1), found('t', 'b:1', 1), found('t', 'c:1')]);
    const { store, campaign } = await openCampaign(dir);
    onTestFinished(() => store.close());
    expect([campaign.batch(4).settled, campaign.batch(5).settled]).toEqual([['t', 't at a:1'], ['t at a:1']]);
  });
});

describe('--skip', () => {
  test('hides earlier findings until a call without it, and the pass must be earned anew', async () => {
    const dir = await call([found('t', 'a:1', 1)]);
    const all = scratch();
    await merge([dir], all);
    const skip = ['t', 'absent'];
    await call([{ skipped: ['t'], allSkipped: true }], { dir, skip });
    for (const report of [readSoak(dir), await merge([dir], all)])
      expect(report).toMatchObject({ ok: false, findings: [], untested: [expect.stringMatching(/--skip/)] });
    await call([{ skipped: ['t'], allSkipped: false }], { dir, skip });
    for (const report of [readSoak(dir), await merge([dir], all)]) {
      expect(report.ok).toBe(true);
      expect(Object.fromEntries(report.skipped.map(Object.values))).toEqual({ t: 3, absent: 0 });
    }
    expect(readFileSync(join(all, 'junit.xml'), 'utf8')).toContain('failures="0" errors="0"');
    await call([{}], { dir });
    expect(readSoak(dir)).toMatchObject({ findings: [{ title: 't' }], skipped: [{ title: 't', times: 2 }] });
  });

  test('is obeyed by both kinds of batch, whose results hold none of the code', () =>
    withLab({ driver: join(ROOT, 'test/fixtures/drivers/twins.js') }, async (lab) => {
      const skip = ['a call that may sleep in an RCU read section'];
      for (const index of [0, 1]) {
        const batch = planBatch({ seed: 1, shard: [1, 1], drivers: [{}], machine: {} }, index);
        let outcome;
        // How far a batch gets depends on the host.
        do outcome = await runBatch(lab, { ...batch, seed: batch.seed++, milliseconds: 100, skip }, () => {});
        while (!outcome.skipped && outcome.findings.length === 0 && !outcome.error);
        expect(outcome).toMatchObject({ findings: [], skipped: skip, coverage: [{ hash: expect.any(String) }] });
        expect(JSON.stringify(outcome)).not.toContain('mightSleep');
        if (batch.mode === 'stress') expect(outcome.allSkipped).toBe(true);
      }
    }));
});
