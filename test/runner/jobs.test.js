import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { hunt } from '../../dist/index.js';
import { Crew } from '../../dist/runner/lab/crew.js';
import { Lab } from '../../dist/runner/lab/lab.js';
import { cpuQuota } from '../../dist/runner/options/jobs.js';
import { CONTROLLED_LATENCIES, machineSettings } from '../../dist/runner/options/options.js';
import { parsePrograms } from '../../dist/runner/program/parse.js';
import { Exhaustion } from '../../dist/runner/runs/exhaustion.js';
import { huntIn } from '../../dist/runner/runs/hunt.js';
import { outcomesIn } from '../../dist/runner/runs/outcomes.js';
import { samples } from '../../dist/runner/runs/sampling.js';
import { Search } from '../../dist/runner/search/search.js';
import { soak } from '../../dist/runner/soak/soak.js';
import { Cut } from '../../dist/shared/base/budget.js';
import { WRITE_AGAINST_DONTNEED } from '../exhaustive/kit.js';
import { ROOT, scratch } from '../helpers.js';
import { expectRefusal } from '../soak-helpers.js';

/** One lab, and two that are both open before the work begins. `both` fails unless each of those had a share. */
function crews(options) {
  const lab = new Lab({ threads: 3, ...options });
  const crew = new Crew(lab, 2);
  beforeAll(() => new Promise((resolve, reject) => crew.grow(1, resolve, reject)));
  afterAll(() => crew.close());
  return async function both(work) {
    const alone = await work(new Crew(lab));
    const before = crew.labs.map((each) => each.counters());
    const together = await work(crew);
    crew.labs.forEach((each, i) => expect(each.counters()).not.toEqual(before[i]));
    expect(together).toEqual(alone);
    return together;
  };
}

const timeless = ({ stats, ...report }) => ({ ...report, stats: { ...stats, seconds: 0, threads: 0 } });

describe('two machines come to the same as one', () => {
  const both = crews({ driver: 'bug:retry-outside-lock' });

  test('in a hunt that stops at every finding', async () => {
    const plan = { machine: machineSettings({}, CONTROLLED_LATENCIES), strategy: 'portfolio', seed: 1, schedules: 110 };
    const found = await both(async (crew) => {
      const search = new Search(crew, { ...plan, features: ['none'], milliseconds: Infinity });
      const all = [];
      for await (const { caught } of search.quarries()) {
        all.push([search.schedules, caught.program, caught.schedule]);
        search.sieve.terms.known.length = 0;
      }
      return all;
    });
    // Past the first batches, which run one at a time.
    expect(found.at(-1)[0]).toBeGreaterThan(30);
  });

  test('in the parts of a long sample', async () => {
    const programs = parsePrograms('mmap 0 1 rw private\nthread\nwrite 0 1 1\nthread\nread 0 1\njoin', 'p.hmm');
    const report = await both(async (crew) => timeless(await outcomesIn(crew, programs, { seed: 1, schedules: 4100 })));
    expect(report).toMatchObject({ ok: true, stats: { schedules: 4100 }, programs: [{ seen: { length: 2 } }] });
  });
});

describe('two machines exhaust the same as one', () => {
  const both = crews({ driver: join(ROOT, 'test/fixtures/drivers/twins.js'), watched: true });
  const programs = ['read 0 1', 'write 0 1 5', 'read-unlockable 0 1', 'write-unlockable 0 1 5'].map(
    (op, i) => `program p${i}\n${WRITE_AGAINST_DONTNEED.replace('write 0 1 7', op)}`,
  );

  function exhaust(more) {
    const out = scratch();
    writeFileSync(join(out, 'p.hmm'), programs.join(''));
    const options = { file: join(out, 'p.hmm'), strategy: 'exhaustive', preemptions: 0, seed: 1, out, ...more };
    return both(async (crew) => {
      const { findings, exhaustive } = await huntIn(crew, options);
      return { exhaustive, replays: findings.map(({ replay }) => readFileSync(replay, 'utf8')) };
    });
  }

  test('telling each bug once', async () => {
    expect((await exhaust({ keepGoing: true })).replays).toHaveLength(2);
  });

  test('up to a count of schedules', async () => {
    const { exhaustive } = await exhaust({ skip: ['a call that may sleep in an RCU read section'], schedules: 3 });
    expect(exhaustive.programs.reduce((sum, { schedules }) => sum + schedules, 0)).toBe(3);
  });
});

/** Labs that run nothing: `answer` gives each job's result. */
function scriptedCrew(answer, labs = 2) {
  const lab = () => ({ options: {}, counters: () => [], run: async (_, job) => answer(job) });
  const crew = new Crew(lab());
  for (let i = 1; i < labs; i++) crew.giveBack(lab());
  return crew;
}

test.each([1, 2, 5])('with %i labs, small programs are exhausted before a large one goes on', async (labs) => {
  const programs = [1e6, 50, 20_000, 50].map((steps) => ({ steps }));
  async function answer({ program: { steps } }) {
    // A long pass is overtaken by those that began after it.
    for (let left = steps; left > 50; left /= 2) await setImmediate();
    return { schedules: 1, steps, cuts: Cut.preemptions, caught: [], orders: [], skipped: [] };
  }
  const search = new Exhaustion(scriptedCrew(answer, labs), { programs, preemptions: 2 });
  const order = [];
  for await (const { index } of search.passes()) order.push(index);
  expect(order.join(' ')).toBe('0 1 2 3 1 3 1 3 2 2 0 0');
  expect(search.report().exhaustive.finished).toBe(true);
});

test.each([
  ['under a limit, a pass that outgrows its last waits for the others', { schedules: 1000 }, '0 1 0 1 1 0 0', false],
  ['with no limit, it goes on', {}, '0 1 0 1 1 0', false],
  ['one that outgrows all that it may have is too large', { schedules: 1000, size: 1e9 }, '0 1 0 1 1 0 0!', true],
])('%s', async (_, { size = 1e6, ...limit }, expected, isCut) => {
  function answer({ program, budget, steps: most }) {
    const steps = program.grows && budget.preemptions > 0 ? size : 50;
    const cuts = steps > most ? Cut.size : Cut.preemptions;
    return { schedules: 1, steps: Math.min(steps, most), cuts, caught: [], orders: [], skipped: [] };
  }
  const search = new Exhaustion(scriptedCrew(answer), { programs: [{ grows: true }, {}], preemptions: 2, ...limit });
  const order = [];
  for await (const { index, isTooLarge } of search.passes()) order.push(`${index}${isTooLarge ? '!' : ''}`);
  expect(order.join(' ')).toBe(expected);
  expect(search.report().exhaustive.finished).toBe(!isCut);
});

test.each([1, 3])('with %i labs, a stall is still told once the time is up', async (labs) => {
  const answer = ({ budget }) => ({
    schedules: 1,
    steps: 50,
    cuts: budget.preemptions === 0 ? Cut.preemptions | Cut.stall : Cut.time,
    caught: [],
    orders: [],
    skipped: [],
  });
  const search = new Exhaustion(scriptedCrew(answer, labs), { programs: [{}, {}, {}], preemptions: 2 });
  for await (const { pass } of search.passes()) expect(pass.caught).toEqual([]);
  expect(search.report().exhaustive.programs.map(({ cutBy }) => cutBy.join())).toEqual(Array(3).fill('time,stall'));
});

/** The reach of one program, beside another that is done at once, if its passes give these answers. */
async function reachAfter(answers, plan) {
  const answer = ({ program }) => ({
    ...{ schedules: 1, steps: 50, cuts: 0, caught: [], orders: [], skipped: [] },
    ...(program.isScripted && answers.shift()),
  });
  const search = new Exhaustion(scriptedCrew(answer), {
    programs: [{ isScripted: true }, {}],
    preemptions: 2,
    ...plan,
  });
  const titles = [];
  for await (const { caught } of search.passes()) titles.push(...caught.map(({ finding }) => finding.title));
  return { ...search.report().exhaustive.programs[0], titles };
}

test("a finding in a pass's last schedule ends its program's search", async () => {
  const answers = Array(3).fill({ cuts: Cut.preemptions, caught: [{ finding: { title: 'once' } }] });
  expect(await reachAfter(answers)).toMatchObject({ titles: ['once'], cutBy: ['finding'], within: { preemptions: 0 } });
});

test('a stall after a failure is still told after a round with no failures', async () => {
  const both = Cut.preemptions | Cut.failures;
  const answers = [{ cuts: both }, { cuts: both | Cut.stall, steps: 1e5 }, { cuts: both }, { cuts: Cut.time }];
  expect(await reachAfter(answers, { injects: true })).toMatchObject({
    within: { preemptions: 2, failures: 0 },
    cutBy: ['time', 'stall'],
  });
});

test('a pass that no more steps would help is not put off', async () => {
  const answers = Array(3).fill({ cuts: Cut.size, hasOverflowed: true });
  expect(await reachAfter(answers, { schedules: 1000 })).toMatchObject({ schedules: 1, cutBy: ['size'] });
});

describe('when the work is cut short', () => {
  const programs = parsePrograms(`program a\n${WRITE_AGAINST_DONTNEED}program b\n${WRITE_AGAINST_DONTNEED}`, 'p.hmm');

  test('a program is not done because its last part is', async () => {
    const crew = scriptedCrew(({ first, schedules, leads }) => ({
      schedules: first ? schedules : 5,
      orders: [],
      leads,
    }));
    const seen = [];
    for await (const { isLast } of samples(crew, { programs: programs.slice(1), schedules: 2001 })) seen.push(isLast);
    expect(seen).toEqual([false, false]);
  });

  test('a pass that has no time to be made again keeps what was new in it', async () => {
    const pass = (schedules, cuts, ...titles) => {
      const caught = titles.map((title) => ({ finding: { title } }));
      return { schedules, cuts, caught, steps: 0, orders: [], skipped: [] };
    };
    const answers = [pass(9, 0, 'old'), pass(9, 0, 'old', 'new'), pass(0, Cut.time)];
    const search = new Exhaustion(
      scriptedCrew(() => answers.shift()),
      { programs, preemptions: 0, keepGoing: true },
    );
    const told = [];
    for await (const { caught } of search.passes()) told.push(...caught.map(({ finding }) => finding.title));
    expect([told, answers, search.report().complete]).toEqual([['old', 'new'], [], false]);
  });

  test('a hunt does not spend its time on the start of its machine', async () => {
    const slowStart = async (job) => {
      if (job.trials) return { schedules: 1, sightings: [], stoppedAt: 'limit' };
      vi.advanceTimersByTime(2000);
      return {};
    };
    vi.useFakeTimers({ toFake: ['performance'] });
    onTestFinished(() => void vi.useRealTimers());
    const search = new Search(scriptedCrew(slowStart), {
      machine: { gpus: 1 },
      programs,
      strategy: 'random',
      seed: 1,
      milliseconds: 1000,
      schedules: 1,
    });
    await search.quarries().next();
    expect(search.schedules).toBe(1);
  });
});

test('a machine that does not open is an error only if --jobs asked for it', async () => {
  const first = {
    options: {
      driver: 'dmirror',
      get threads() {
        throw new RangeError('no memory');
      },
    },
    counters: () => [],
  };
  const failures = [];
  for (const isAskedFor of [false, true])
    new Crew(first, 2, isAskedFor).grow(1, expect.unreachable, ({ message }) => failures.push([isAskedFor, message]));
  await setImmediate();
  expect(failures).toEqual([[true, expect.stringMatching(/lower --jobs: no memory/)]]);
});

test('a soak runs a batch on each job', async () => {
  const { ran, report } = await soak({ dir: scratch(), jobs: 2, duration: '1ms', seed: 1 });
  expect([ran, report.ok]).toEqual([2, true]);
});

test('a wrong count is refused', async () => {
  for (const jobs of [0, 1.5, 257, '2'])
    await expectRefusal(hunt({ jobs }), /--jobs must be a whole number from 1 to 256/);
  await expectRefusal(soak({ dir: scratch(), jobs: 2, queue: 'redis://localhost:1' }), /give --jobs to those/);
});

test.each([
  [{}, Infinity],
  [{ 'sys/fs/cgroup/cpu.max': 'max 100000\n' }, Infinity],
  [{ 'sys/fs/cgroup/cpu.max': '250000 100000\n' }, 2.5],
  [{ 'proc/self/cgroup': '0::/a/b\n', 'sys/fs/cgroup/a/cpu.max': '3 1', 'sys/fs/cgroup/a/b/cpu.max': '4 1' }, 3],
  [{ 'sys/fs/cgroup/cpu/cpu.cfs_quota_us': '-1', 'sys/fs/cgroup/cpu/cpu.cfs_period_us': '100' }, Infinity],
  [{ 'sys/fs/cgroup/cpu/cpu.cfs_quota_us': '200', 'sys/fs/cgroup/cpu/cpu.cfs_period_us': '100' }, 2],
])("a container's quota: %j", (files, cores) => {
  const root = scratch();
  for (const [path, text] of Object.entries(files)) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), text);
  }
  expect(cpuQuota(root)).toBe(cores);
});
