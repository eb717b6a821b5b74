import { expect, test } from 'vitest';
import { budgetAfter } from '../../dist/runner/runs/rounds.js';
import { UNBOUNDED } from '../../dist/shared/base/budget.js';

/** The first rounds, each as pre-emptions/failures, of a program whose passes all take `steps`. */
function rounds(steps, preemptions, failures = 4) {
  const all = [{ preemptions: 0, failures: 0 }];
  for (let last = all[0]; all.length < 6 && (last.preemptions < preemptions || last.failures < failures);)
    all.push((last = budgetAfter(last, steps, { preemptions, failures })));
  return all.map((one) => `${one.preemptions === UNBOUNDED ? 'any' : one.preemptions}/${one.failures}`).join(' ');
}

test.each([
  [100, 2, '0/0 1/1 2/4'],
  [100, UNBOUNDED, '0/0 1/1 2/2 any/4'],
  [1e6, 0, '0/0 0/1 0/4'],
  [1e6, 2, '0/0 1/0 2/0 2/1 2/4'],
  [1e7, 2, '0/0 1/0 2/0 2/1 2/2 2/3'],
  [1e6, UNBOUNDED, '0/0 1/0 2/0 3/1 4/2 5/3'],
])('passes of %d steps, up to %d pre-emptions, go %s', (steps, preemptions, expected) =>
  expect(rounds(steps, preemptions)).toBe(expected),
);

test('a search with no failures is never given one', () => expect(rounds(100, 3, 0)).toBe('0/0 1/0 2/0 3/0'));
