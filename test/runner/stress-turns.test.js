// Who works when in a round of stress, and how long the load lasts. The clock is the test's.
import { afterEach, expect, test, vi } from 'vitest';
import { cpu } from '../../dist/shared/actor/cpu.js';
import { clearStatics } from '../../dist/shared/arena/arena.js';
import { Random } from '../../dist/shared/base/random.js';
import { callInEveryDelay, forgetDelays, jitter } from '../../dist/shared/sched/jitter.js';
import { drawRota, isOnShift } from '../../dist/workers/jobs/rota.js';
import { lengthOf } from '../../dist/workers/jobs/stress.js';

afterEach(() => void vi.useRealTimers().restoreAllMocks());

const upTo = (count) => [...Array(count).keys()];

test.each([
  [2, 1, 1],
  [2, 2, 2],
  [64, 1, 7],
  [64, 2, 1],
])('of %i CPUs and %i devices, %i work in each shift, and each gets its share', (cpus, gpus, seats) => {
  const SHIFTS = 2000;
  const worked = upTo(cpus + gpus).fill(0);
  for (const shift of upTo(SHIFTS)) {
    // The shifts of a host that has been up for a year.
    const working = upTo(cpus + gpus).filter((place) => isOnShift({ seed: 1, cpus, gpus, seats }, place, 1e10 + shift));
    expect(working).toHaveLength(seats);
    for (const place of working) worked[place]++;
  }
  expect(Math.min(...worked)).toBeGreaterThan(0);
  expect(worked.slice(cpus).reduce((a, b) => a + b)).toBeGreaterThan(SHIFTS / 3);
  expect(worked[0]).toBeGreaterThan(2 * worked[1]);
});

test.each([
  [1, [1, 2, 65]],
  [8, [7, 8, 65]],
])('on %i cores, rounds of 65 actors have %j seats', (cores, seats) => {
  const random = new Random(1);
  expect(new Set(upTo(200).map(() => drawRota(random, 64, 1, cores, 20).seats))).toEqual(new Set(seats));
});

test.each([
  [2, 2, 2, ['1+1', '2+1', '1+2', '2+2']],
  [3, 1, 1, ['1+1', '2+1', '3+1']],
  [1, 16, 4, ['1+3', '1+4', '1+16']],
  [2, 2, 32, ['2+2']],
])('of %i CPUs and %i devices on %i cores, rounds have %j', (cpus, gpus, cores, casts) => {
  const random = new Random(1);
  const rotas = upTo(200).map(() => drawRota(random, cpus, gpus, cores, 20));
  expect(new Set(rotas.map((rota) => `${rota.cpus}+${rota.gpus}`))).toEqual(new Set(casts));
});

test.each([
  [20, 3],
  [45, 3],
  [120, 8],
  [960, 64],
])('a round of %i ms has shifts of %i', (round, shift) => {
  expect(drawRota(new Random(1), 2, 2, 2, round).microseconds).toBe(1000 * shift);
});

test('a delay at a new line calls a resting actor half the time, and always in a run that asks for it', () => {
  const DELAYS = 200;
  let time = 0;
  vi.spyOn(performance, 'now').mockImplementation(() => (time += 1000));
  const notify = vi.spyOn(Atomics, 'notify');
  let line = 0;
  const countCalls = () => {
    notify.mockClear();
    for (let i = 0; i < DELAYS; i++) {
      Object.assign(cpu, { probe: line++, probesLeft: 0 });
      jitter();
    }
    return notify.mock.calls.length;
  };
  cpu.random.reseed(1);
  callInEveryDelay();
  expect(countCalls()).toBe(DELAYS);
  clearStatics();
  expect(countCalls() / DELAYS).toBeCloseTo(0.5, 0.7);
});

test('the calm after a delay ends with its run', () => {
  const times = [0, 1];
  vi.spyOn(performance, 'now').mockImplementation(() => times.shift() ?? 1);
  const notify = vi.spyOn(Atomics, 'notify');
  callInEveryDelay();
  const isDelayedAt = (probe) => {
    notify.mockClear();
    Object.assign(cpu, { probe, probesLeft: 0 });
    jitter();
    return notify.mock.calls.length > 0;
  };
  forgetDelays();
  expect([isDelayedAt(1000), isDelayedAt(1001)]).toEqual([true, false]);
  forgetDelays();
  times.push(1, 2);
  expect(isDelayedAt(1002)).toBe(true);
});

test.each([
  [undefined, 1000],
  [1600, 1000],
  [700, 700],
  [-5000, 500],
])('with %s ms to its deadline, a load of 1000 ms lasts %i', (left, length) => {
  vi.setSystemTime(0);
  expect(lengthOf({ milliseconds: 1000, deadline: left })).toBe(length);
});
