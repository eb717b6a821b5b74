// The other half of the value checker: an access may fail only for a reason.
import { settings } from '../actor/cpu.js';
import { excuseCount } from '../actor/excuses.js';
import { describeRange } from '../base/page.js';
import { blame } from '../log/marks.js';
import { report } from '../log/report.js';
import { errorTrail } from '../log/returns.js';
import { hasUsers, mmgetNotZero } from '../mm/refs.js';
import { type Mm, VM_READ, VM_SPECIAL, VM_WRITE } from '../mm/types.js';
import { mappedUpTo, vmasIn } from '../mm/vma.js';
import { mmput } from '../syscalls/lifetime.js';

export interface FailedAccess {
  who: 'CPU' | 'device';
  start: number;
  end: number;
  write: boolean;
  /** The mm's layoutStamp, and the count of excuses, before the access began. */
  stamp: number;
  excuses: number;
  result: string;
}

/** Reports a failure in memory that allowed the access the whole time, unless the machine gave some other cause. */
export function checkFailure(mm: Mm, { who, start, end, write, stamp, excuses, result }: FailedAccess): void {
  if (!settings.checks || excuseCount() !== excuses || !hasUsers(mm) || !mmgetNotZero(mm)) return;
  const right = write ? VM_WRITE : VM_READ;
  mm.mmapLock.downRead();
  const allowed =
    !mm.unstable &&
    mappedUpTo(mm, start, end) === end &&
    vmasIn(mm, start, end).every(
      (vma) => (vma.flags & (right | VM_SPECIAL)) === right && (write ? vma.stamp : vma.readStamp) <= stamp,
    );
  mm.mmapLock.upRead();
  if (allowed) {
    report(
      'wrong-value',
      `a legal ${who} access failed`,
      `The ${write ? 'write to' : 'read of'} ${describeRange(start, end)} gave ${result}, though that memory allowed it throughout.`,
      blame(who === 'device' ? errorTrail(result) : []),
    );
  }
  mmput(mm);
}
