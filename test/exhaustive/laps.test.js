import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Laps } from '../../dist/runner/runs/laps.js';

/** Each program is the steps of its passes. Returns the passes, as program.pass, with up to `jobs` out at once. */
function order(programs, jobs) {
  const laps = new Laps(programs.map((_, index) => ({ index, pass: 0 })));
  const [out, ended] = [[], []];
  for (;;) {
    for (let task; out.length < jobs && (task = laps.take());) out.push(task);
    if (out.length === 0) return ended.join(' ');
    const { index, pass } = out.shift();
    ended.push(`${index}.${pass}`);
    laps.end(programs[index][pass], pass + 1 < programs[index].length ? { index, pass: pass + 1 } : undefined);
  }
}

test('small programs take turns', () =>
  expect(order([Array(2).fill(50), Array(3).fill(0)], 1)).toBe('0.0 1.0 0.1 1.1 1.2'));

test('a large program waits for the small ones', () =>
  expect(order([Array(2).fill(1e6), Array(3).fill(50)], 1)).toBe('0.0 1.0 1.1 1.2 0.1'));

test('a task of the next lap need not wait for those that are out', () => {
  const laps = new Laps(['a', 'b']);
  expect([laps.take(), laps.take()]).toEqual(['a', 'b']);
  laps.end(50, 'a');
  expect(laps.take()).toBe('a');
});

test('every pass is made, in one order for any number of jobs', () => {
  const steps = fc.integer({ min: 0, max: 24 }).map((power) => 2 ** power);
  const programs = fc.array(fc.array(steps, { minLength: 1, maxLength: 5 }), { minLength: 1, maxLength: 8 });
  fc.assert(
    fc.property(programs, fc.integer({ min: 2, max: 8 }), (all, jobs) => {
      expect(order(all, jobs)).toBe(order(all, 1));
      expect(order(all, jobs).split(' ')).toHaveLength(all.flat().length);
    }),
    { seed: 1 },
  );
});
