// A change to a driver's list or tree takes time, so that two at once, under no common lock, are noticed.
import * as atomic from '../actor/atomic.js';
import { i32 } from '../arena/arena.js';
import { labelName } from '../arena/labels.js';
import { Ev } from '../log/events.js';
import { report } from '../log/report.js';
import { point } from '../sched/point.js';
import { addressOf, Header, layouts, type Struct } from './layouts.js';
import { live, outermost } from './views.js';

export function belongsToDriver(container: Struct): boolean {
  return layouts[i32[addressOf(outermost(container.$ref)) + Header.type]].watched;
}

/** `changing` is a word of the container's. Call `endChange` with what this returns. */
export function beginChange(container: Struct, changing: number): number {
  if (!belongsToDriver(container)) return 0;
  const name = i32[container.$at + Header.label];
  if (atomic.exchange(changing, 1) !== 0) {
    report(
      'lock-misuse',
      `${labelName(name)} was changed by two actors at once`,
      'Changes to a list or a tree need one lock that excludes the others.',
    );
  }
  point(Ev.write, name, 0);
  live(container);
  return changing;
}

export function endChange(changing: number): void {
  if (changing !== 0) atomic.store(changing, 0);
}
