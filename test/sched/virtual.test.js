// The virtual scheduler, against times that follow from the costs.
import { afterAll, expect, test } from 'vitest';
import { bench } from '../../dist/runner/bench/bench.js';
import { Lab } from '../../dist/runner/lab/lab.js';
import { DEFAULT_COSTS } from '../../dist/shared/base/costs.js';
import { DEFAULT_SETTINGS } from '../../dist/shared/base/settings.js';

const lab = new Lab({ scenarios: new URL('virtual.scenarios.js', import.meta.url).href, virtual: true, threads: 3 });
afterAll(() => lab.close());

function outcome(scenario, params = {}, costs = {}, seed = 1) {
  const settings = { ...DEFAULT_SETTINGS, costs: { ...DEFAULT_COSTS, ...costs } };
  return lab.run('scenario', { scenario, params, settings, seed });
}

async function times(...args) {
  const { result, finding } = await outcome(...args);
  expect(finding).toBeUndefined();
  return result;
}

function expectNear(value, expected, share) {
  expect(value).toBeGreaterThan(expected * (1 - share));
  expect(value).toBeLessThan(expected * (1 + share));
}

test('each actor pays for its own steps alone, and a sleep takes just its time', async () => {
  const [short, long, sleeper] = await times('sideBySide', {}, { call: 100 });
  expectNear(short, 100, 0.02);
  expectNear(long, 200, 0.02);
  expect(sleeper).toBe(700);
});

test('the earliest clock runs next', async () => {
  expect(await times('arrivals')).toEqual([2, 0, 1]);
});

test('a seed gives the same times again, and another seed gives others', async () => {
  const run = (seed) => times('contending', { lock: 'spinlock' }, {}, seed);
  const [first, other, again] = [await run(1), await run(2), await run(1)];
  expect(again).toEqual(first);
  expect(other).not.toEqual(first);
});

test('a sleeper pays for its waking, and a waiter that still spins does not', async () => {
  const delay = async (after) => {
    const [waker, waiter] = await times('waking', { after }, { spin: 10_000, wake: 100_000 });
    return waiter - waker;
  };
  expectNear(await delay(20), 100, 0.26);
  expect(await delay(5)).toBeLessThan(1);
});

test("a spinlock's waiter never sleeps, and a mutex's does", async () => {
  const delay = async (lock) => {
    const [holder, waiter] = await times('waitingForLock', { lock }, { wake: 100_000 });
    expect(waiter).toBeGreaterThan(holder);
    return waiter - holder;
  };
  expect(await delay('spinlock')).toBeLessThan(1);
  expectNear(await delay('mutex'), 100, 0.26);
});

test('only a lock that cores share pays for its cache line', async () => {
  const end = async (lock, transfer) => Math.max(...(await times('contending', { lock }, { transfer })));
  expectNear(await end('mutex', 1000), 1000 * 0.02, 0.02);
  expect(await end('spinlock', 1000)).toBeGreaterThan(3 * 20);
});

test.each([
  ['copy', 64],
  ['clear', 64],
  ['fault', 64],
  ['operation', 3],
])('%s is paid for %i times in moving 64 fresh pages to a device', async (name, count) => {
  const [[cheap], [dear]] = [await times('pages', {}, { [name]: 1 }), await times('pages', {}, { [name]: 1_000_000 })];
  expectNear(dear - cheap, 1000 * count, count > 10 ? 0.1 : 0.25);
});

test('a loop that polls the clock for a second ends, on time', async () => {
  expectNear((await times('pollingTheClock'))[0], 1e6, 0.01);
});

test.each([
  ['spinningForever', 'livelock'],
  ['sleepingForever', 'livelock'],
  ['waitingForever', 'deadlock'],
])('%s is a %s', async (scenario, kind) => {
  expect((await outcome(scenario)).finding.kind).toBe(kind);
  expect(await times('arrivals')).toEqual([2, 0, 1]);
});

test('a study has a seed of its own, and gives the same result again', async () => {
  const run = async () => ({
    ...(await bench('lock-drop', { virtual: true, duration: '1s', repeats: 2 })),
    seconds: 0,
  });
  const first = await run();
  expect(first).toMatchObject({
    ok: true,
    mode: 'virtual',
    seed: 1,
    costs: DEFAULT_COSTS,
    tables: [{ simulated: 10 }],
  });
  expect(await run()).toEqual(first);
});
