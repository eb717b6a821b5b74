// What the three lock types share.
import * as atomic from '../actor/atomic.js';
import { i32 } from '../arena/arena.js';
import { labelName, LOCK_SUBCLASSES } from '../arena/labels.js';
import { report } from '../log/report.js';
import { whereTaken } from '../log/unpaired.js';
import { Header } from '../memory/layouts.js';
import { lifeOf } from '../memory/views.js';
import { anySlotHolds } from './reader-slots.js';

/** A lock's state word follows its header. */
export const enum Lock {
  label = Header.label,
  state = Header.WORDS,
}

export function assertUnlocked(at: number): void {
  if (atomic.load(at + Lock.state) === 0 && !anySlotHolds(at)) return;
  const name = labelName(i32[at + Lock.label]);
  report('use-after-free', `${name} was freed while held`, 'Its holder will unlock freed memory.', {
    related: [...lifeOf(i32[at]), ...whereTaken(({ key }) => key === at)],
  });
}

export function checkedSubclass(subclass: number): number {
  if (Number.isInteger(subclass) && subclass >= 0 && subclass < LOCK_SUBCLASSES) return subclass;
  throw new RangeError(`a lock's subclass is from 0 to ${LOCK_SUBCLASSES - 1}, not ${subclass}`);
}
