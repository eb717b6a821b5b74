// What a driver's callbacks may return.
import { asDriver } from '../../shared/actor/running-driver.js';
import { EAGAIN, EBUSY, EOPNOTSUPP, ETIME, ETIMEDOUT } from '../../shared/base/errno.js';
import type { AnyDriver } from '../../shared/framework/driver.js';
import { answer } from '../../shared/log/remarks.js';
import { report } from '../../shared/log/report.js';
import { assertReturnedClean } from '../../shared/sync/kworkers.js';

/** A driver may give up after a timeout or some tries, or decline memory of a kind it does not handle. */
export const ALWAYS_LEGAL = [-EBUSY, -EAGAIN, -ETIME, -ETIMEDOUT, -EOPNOTSUPP];

export const driver = (): Required<AnyDriver> => asDriver();

export function returned(callback: string, result: unknown): number {
  assertReturnedClean();
  if (Number.isInteger(result)) return answer(callback, result as number);
  const what = result instanceof Promise ? 'a promise' : String(result);
  return report(
    'api-misuse',
    `${callback} did not return a number`,
    `It must return 0 or a negative errno, not ${what}.`,
  );
}
