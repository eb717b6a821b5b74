// The budgets that a program of an exhaustive search is given, one round after another. Each round repeats the last, so
// a small program skips to the goal. A large one gets its first two pre-emptions without failures, which multiply the work.
import type { Budget } from '../../shared/base/budget.js';

/** By pre-emptions: a round that took more steps than this was of a large program. */
const SMALL_STEPS = [2000, 10_000, 300_000];

/** Past this, all the failures at once are likely to be too many, and the program would be left with only one. */
const LARGE_STEPS = 3_000_000;

/** `steps` is what the last round took. */
export function budgetAfter(last: Budget, steps: number, goal: Budget): Budget {
  const preemptions = Math.min(last.preemptions + 1, goal.preemptions);
  const isSmall = steps <= (SMALL_STEPS.at(last.preemptions) ?? SMALL_STEPS[2]);
  if (preemptions === last.preemptions) {
    const mayLeap = isSmall || (last.failures > 0 && steps <= LARGE_STEPS);
    return mayLeap ? goal : { preemptions, failures: Math.min(last.failures + 1, goal.failures) };
  }
  if (isSmall && (last.preemptions >= 2 || (last.preemptions === 1 && goal.preemptions === 2))) return goal;
  const failures = isSmall || preemptions > 2 ? last.failures + 1 : 0;
  return { preemptions, failures: Math.min(failures, goal.failures) };
}
