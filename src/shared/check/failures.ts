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

/** Memory that an access relies on, from when the mm had this layoutStamp. */
export interface Reliance {
  start: number;
  end: number;
  write: boolean;
  stamp: number;
}

function allowedThroughout(mm: Mm, { start, end, write, stamp }: Reliance): boolean {
  const right = write ? VM_WRITE : VM_READ;
  return (
    mappedUpTo(mm, start, end) === end &&
    vmasIn(mm, start, end).every(
      (vma) => (vma.flags & (right | VM_SPECIAL)) === right && (write ? vma.stamp : vma.readStamp) <= stamp,
    )
  );
}

/** Whether the memory gave no reason to fail, and the machine none since its count of excuses was `excuses`. */
export function hadNoCause(mm: Mm, relied: readonly Reliance[], excuses: number): boolean {
  if (!settings.checks || excuseCount() !== excuses || !hasUsers(mm) || !mmgetNotZero(mm)) return false;
  mm.mmapLock.downRead();
  const allowed = !mm.unstable && relied.every((reliance) => allowedThroughout(mm, reliance));
  mm.mmapLock.upRead();
  mmput(mm);
  return allowed;
}

export interface FailedAccess extends Reliance {
  who: 'CPU' | 'device';
  excuses: number;
  result: string;
  /** Other memory whose state could explain the failure. */
  others?: readonly Reliance[];
}

export function checkFailure(mm: Mm, access: FailedAccess): void {
  const { who, start, end, write, excuses, result, others = [] } = access;
  if (!hadNoCause(mm, [access, ...others], excuses)) return;
  report(
    'wrong-value',
    `a legal ${who} access failed`,
    `The ${write ? 'write to' : 'read of'} ${describeRange(start, end)} gave ${result}, though that memory allowed it throughout.`,
    blame(who === 'device' ? errorTrail(result) : []),
  );
}
