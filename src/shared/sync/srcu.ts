// A driver's own domain of sleepable RCU.
import { settings } from '../actor/cpu.js';
import { i32 } from '../arena/arena.js';
import { labelName } from '../arena/labels.js';
import { Ev } from '../log/events.js';
import { report } from '../log/report.js';
import { retell } from '../log/trace.js';
import { Header } from '../memory/layouts.js';
import { nameOf } from '../memory/names.js';
import { coreStruct, useAsView, words } from '../memory/struct.js';
import { live } from '../memory/views.js';
import { point } from '../sched/point.js';
import { Domain, enterDomain, hasReaders, leaveDomain, synchronizeDomain } from './sleepable-rcu.js';

function enter(srcu: Srcu, verb: string): number {
  const name = i32[srcu.$at + Header.label];
  point(Ev.call, name, 0);
  if (settings.tracing) retell(`${verb} a read section of ${nameOf(srcu)}`);
  live(srcu);
  return name;
}

function assertNoReaders(at: number): void {
  if (hasReaders(at + Header.WORDS))
    report(
      'use-after-free',
      `${labelName(i32[at + Header.label])} was freed with a reader inside`,
      'Synchronize it first, once no new reader can come.',
    );
}

export class Srcu extends coreStruct(
  'srcu',
  { domain: words(Domain.WORDS) },
  { isLock: true, beforeFree: assertNoReaders },
) {
  static {
    useAsView(this);
  }

  /** Never waits. The reader may sleep, and sections nest. Returns what `readUnlock` takes. */
  readLock(): number {
    enterDomain(this.domain, enter(this, 'enter'));
    return 0;
  }

  readUnlock(index: number): void {
    if (index !== 0) throw new TypeError('readUnlock needs what readLock returned');
    leaveDomain(this.domain, enter(this, 'leave'));
  }

  /** Waits for the readers that are inside now. */
  synchronize(): void {
    synchronizeDomain(this.domain, i32[live(this) + Header.label]);
  }
}
