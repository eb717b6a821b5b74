// What lockdep knows before a run, and what it keeps from one run to the next.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, describe, expect, test } from 'vitest';
import { runBatch } from '../../dist/runner/campaign/batch.js';
import { Campaign } from '../../dist/runner/campaign/campaign.js';
import { readSoak } from '../../dist/runner/campaign/folder.js';
import { emptyShard } from '../../dist/runner/campaign/format.js';
import { storeLessons } from '../../dist/runner/campaign/lock-orders.js';
import { resultSchema } from '../../dist/runner/campaign/result.js';
import { Store } from '../../dist/runner/campaign/store.js';
import { Lab, withLab } from '../../dist/runner/lab/lab.js';
import { CONTROLLED_LATENCIES, machineSettings } from '../../dist/runner/options/options.js';
import { bare, parsePrograms } from '../../dist/runner/program/parse.js';
import { readReplay } from '../../dist/runner/replay/file.js';
import { replay, replayIn } from '../../dist/runner/replay/replay.js';
import { huntIn } from '../../dist/runner/runs/hunt.js';
import { outcomesIn } from '../../dist/runner/runs/outcomes.js';
import { merge } from '../../dist/runner/soak/merge.js';
import { Crew } from '../../dist/runner/lab/crew.js';
import { Search } from '../../dist/runner/search/search.js';
import { ROOT, runText, scratch } from '../helpers.js';
import { stateOf } from '../soak-helpers.js';
import { result } from '../soak-writer.js';

const DRIVER = join(ROOT, 'test/fixtures/drivers/orders.js');
const TWO = 'circular lock order: mirror.a, mirror.b';
const THREE = 'circular lock order: mirror.a, mirror.b, mirror.c';
const SITE = /takes mirror\.\w under mirror\.\w at .*orders\.js:\d+$/;
const machine = machineSettings({}, CONTROLLED_LATENCIES);

const lab = new Lab({ driver: DRIVER });
afterAll(() => lab.close());

/** A program for each word; one with a + makes several calls. */
const programs = (calls) =>
  calls
    .split(' ')
    .map(
      (word, i) =>
        `program p${i}\nmmap 0 2 rw private\nwrite 0 2 5\n${word.replace(/(\w+)\+?/g, 'dev0 ioctl $1 0 1\n')}`,
    )
    .join('');
const titles = ({ findings }) => findings.map(({ title }) => title);
const again = (path) => replayIn(lab, readReplay(path), path);

function hunt(calls, options) {
  const out = scratch();
  writeFileSync(join(out, 'p.hmm'), programs(calls));
  return huntIn(lab, { file: join(out, 'p.hmm'), seed: 1, schedules: 40, out, ...options });
}

describe('a cycle between runs', () => {
  test.each([
    ['ab ba', TWO],
    ['ab bc ca', THREE],
  ])('%s: a hunt finds it, shrinks every run, and the file replays exactly', async (calls, title) => {
    const [finding] = (await hunt(calls)).findings;
    const sites = calls.split(' ').map(() => expect.stringMatching(SITE));
    expect(finding).toMatchObject({ kind: 'lock-order', title, cycle: sites });
    const { exact, findings, earlier, program } = await again(finding.replay);
    expect({ exact, findings }).toMatchObject({ exact: true, findings: [{ title, cycle: finding.cycle }] });
    expect([...earlier, program]).toEqual(calls.split(' ').map((call) => [`dev0 ioctl ${call} 0 1`]));
    expect((await hunt(calls)).findings[0].cycle).toEqual(finding.cycle);
  });

  test.each([
    ['m.a, m.b', 'm.b, m.a'],
    ['m.b, m.a', 'm.a, m.b'],
  ])('its file is clean once both(%s) is turned round', async (wrong, right) => {
    const [{ replay: path }] = (await hunt('ab ba')).findings;
    const driver = join(scratch(), 'fixed.js');
    writeFileSync(driver, readFileSync(DRIVER, 'utf8').replace(wrong, right));
    expect(await replay(path, { driver })).toMatchObject({ ok: true, exact: false });
  });

  test('is reported once, and hides neither another cycle nor what comes later in its run', async () => {
    expect(titles(await hunt('ab ba bc ca', { keepGoing: true }))).toEqual([TWO, THREE]);
    const later = await hunt('ab ba ba+bc+ca', { keepGoing: true });
    expect(titles(later)).toEqual([TWO, THREE]);
  });

  test('run and outcomes find it too, and no call learns from another', async () => {
    const { findings } = await runText(lab, programs('ab ba ba'));
    expect(findings).toMatchObject([{ title: TWO, cycle: Array(2).fill(expect.stringMatching(SITE)) }]);
    const explored = await outcomesIn(lab, parsePrograms(programs('ab ba ba'), 'p.hmm'), { seed: 1, out: scratch() });
    expect(titles(explored)).toEqual([TWO]);
    expect((await again(explored.findings[0].replay)).exact).toBe(true);
    for (const call of ['ab', 'ba']) {
      expect(titles(await runText(lab, programs(call)))).toEqual([]);
      expect(titles(await hunt(call))).toEqual([]);
    }
  });

  test('is not found with lockdep off, nor between two classes of one name', async () => {
    expect(titles(await hunt('ab ba', { lockdep: false }))).toEqual([]);
    expect(titles(await hunt('under over'))).toEqual([]);
  });
});

describe('a soak', () => {
  async function lessonsOf(call) {
    const given = parsePrograms(programs(call), 'p.hmm').map(bare);
    const job = { machine, strategy: 'portfolio', seed: 1, schedules: 1, milliseconds: Infinity, programs: given };
    const search = new Search(new Crew(lab), job);
    expect(await search.quarries().next()).toMatchObject({ done: true });
    return storeLessons(search.book.lessons, []);
  }

  /** One call of a soak, which counts a batch that ran `call`. Returns the batch after it. */
  async function count(dir, call, { hash = 'one', ...changes } = {}) {
    const drivers = [{ name: DRIVER, hash }];
    const store = await Store.open(dir);
    try {
      store.state.shards[0] ??= emptyShard({ seed: 1, shard: [1, 1], drivers, machine: {}, ...changes });
      const campaign = new Campaign(store, store.state.shards[0], drivers);
      campaign.count(campaign.shard.next, resultSchema.parse({ ...result(), lessons: await lessonsOf(call) }));
      campaign.commit();
      return campaign.batch(campaign.shard.next);
    } finally {
      store.close();
    }
  }

  async function expectCycle({ findings }, title) {
    expect(findings).toMatchObject([{ title, count: 1 }]);
    expect(await again(findings[0].replay)).toMatchObject({ exact: true, findings: [{ title }] });
  }

  test('joins the orders of batches that knew nothing of one another, over restarts', async () => {
    const dir = scratch();
    for (const call of ['ab', 'bc']) await count(dir, call);
    expect(readSoak(dir).findings).toEqual([]);
    for (const call of ['ca', 'ab']) await count(dir, call);
    await expectCycle(readSoak(dir), THREE);
  });

  test.each(['hunt', 'stress'])('tells a %s batch what earlier ones learnt', async (mode) => {
    const batch = await count(scratch(), 'ab');
    const driver = join(scratch(), 'half.js');
    // The batch cannot take the first order itself. Every open takes the second.
    const text = readFileSync(DRIVER, 'utf8').replace(
      /ioctls: \{[^]*\},/,
      'open(m) { both(m.b, m.a); return dmirror.open?.call(this, m); },',
    );
    writeFileSync(driver, text);
    const told = { ...batch, mode, milliseconds: 100, settled: [TWO] };
    const { findings, error } = await withLab({ driver }, (half) => runBatch(half, told, () => undefined));
    expect([error, findings.map(({ finding }) => finding.title)]).toEqual([undefined, [TWO]]);
  });

  test('merge finds a cycle of which each folder has a part, in any order and once', async () => {
    const [a, b, all] = [scratch(), scratch(), scratch()];
    await count(a, 'ab', { shard: [1, 2] });
    await count(b, 'ba', { shard: [2, 2] });
    await expectCycle(await merge([a, b], all), TWO);
    const state = stateOf(all);
    await merge([b, a], all);
    expect(stateOf(all)).toEqual(state);
  });

  test("merge keeps a driver's options apart", async () => {
    const [a, b] = [scratch(), scratch()];
    await count(a, 'ab');
    await count(b, 'ba', { machine: { driverOptions: { x: 'y' } } });
    expect((await merge([a, b], scratch())).findings).toEqual([]);
  });
});
