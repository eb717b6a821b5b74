import { setImmediate } from 'node:timers/promises';
import { expect, onTestFinished, test, vi } from 'vitest';
import { inOrder } from '../../dist/runner/lab/in-order.js';

/** A crew whose tasks end when the test says. */
function setUp(labs, tasks, needsLab = () => false, headStart = 0) {
  const free = Array.from({ length: labs }, (_, id) => ({
    id,
    done: 0,
    counters() {
      return [this.done];
    },
    close() {
      this.closed = true;
    },
  }));
  const state = { all: [...free], running: new Map(), wasted: 0, wanted: 0 };
  const crew = {
    take: () => free.pop(),
    giveBack: (lab) => free.push(lab),
    headStart,
    grow: (wanted) => (state.wanted = wanted),
    discount: ([before], [after]) => (state.wasted += after - before),
  };
  const due = Array.from({ length: tasks }, (_, task) => task);
  const run = (lab, task) => new Promise((resolve, reject) => state.running.set(task, { lab, resolve, reject }));
  async function end(task, error) {
    const { lab, resolve, reject } = state.running.get(task);
    state.running.delete(task);
    lab.done++;
    if (error) reject(error);
    else resolve(`result ${task}`);
    await setImmediate();
  }
  return { state, end, results: inOrder(crew, { next: () => due.shift(), run, needsLab }) };
}

test('results come in the order of their tasks, and a free lab does not wait for that', async () => {
  const { state, end, results } = setUp(2, 4);
  const first = results.next();
  await end(1);
  await end(2);
  expect([...state.running.keys()]).toEqual([0, 3]);
  await end(0);
  await end(3);
  const all = [(await first).value.result];
  for await (const { result } of results) all.push(result);
  expect(all).toEqual([0, 1, 2, 3].map((task) => `result ${task}`));
});

test('a lab that is needed takes no other task, and what ran ahead of the end does not count', async () => {
  const { state, end, results } = setUp(2, 6, (result) => result === 'result 1');
  const first = results.next();
  const { lab } = state.running.get(1);
  await end(1);
  await end(0);
  await end(2);
  expect([...state.running.keys()]).toEqual([3]);
  await first;
  expect((await results.next()).value).toMatchObject({ task: 1, lab });
  await results.return();
  expect(state.wasted).toBe(1);
  expect(state.all.filter(({ closed }) => closed)).toEqual([state.running.get(3).lab]);
});

test('no task begins while the caller has a lab', async () => {
  const { state, end, results } = setUp(2, 4, (result) => result === 'result 0');
  const first = results.next();
  await end(0);
  await first;
  await end(1);
  expect([...state.running.keys()]).toEqual([]);
  await results.next();
  expect([...state.running.keys()]).toEqual([2, 3]);
});

test('a task that waits gets a lab after the head start, though no other task comes or ends', async () => {
  vi.useFakeTimers({ toFake: ['setTimeout'] });
  onTestFinished(() => void vi.useRealTimers());
  const { state, results } = setUp(1, 2, undefined, 100);
  void results.next();
  await setImmediate();
  await setImmediate();
  expect(state.wanted).toBe(0);
  vi.advanceTimersByTime(100);
  expect(state.wanted).toBe(1);
});

test('a failure waits for its turn', async () => {
  const { end, results } = setUp(2, 2);
  const first = results.next();
  await end(1, new Error('it hung'));
  await end(0);
  expect((await first).value.task).toBe(0);
  await expect(results.next()).rejects.toThrow('it hung');
});
