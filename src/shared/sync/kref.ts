import * as atomic from '../actor/atomic.js';
import { i32 } from '../arena/arena.js';
import { labelName } from '../arena/labels.js';
import { Ev } from '../log/events.js';
import { report } from '../log/report.js';
import { coreStruct, Header, live, useAsView, words } from '../memory/struct.js';
import { point } from '../sched/point.js';

export function incrementUnlessZero(word: number): boolean {
  for (let count = atomic.load(word); count > 0;) {
    const seen = atomic.compareExchange(word, count, count + 1);
    if (seen === count) return true;
    count = seen;
  }
  return false;
}

function counter(kref: Kref, event: Ev): number {
  point(event, i32[kref.$at + Header.label], 0);
  return live(kref) + Header.WORDS;
}

function usedAtZero(kref: Kref, what: string): never {
  const name = labelName(i32[kref.$at + Header.label]);
  return report(
    'use-after-free',
    `${name} was ${what} at zero`,
    `Once ${name} has reached zero, its object is gone or going.`,
  );
}

/** A reference count. It is 0 until `init`. */
export class Kref extends coreStruct('kref', { word: words(1) }) {
  static {
    useAsView(this);
  }

  init(): void {
    atomic.store(live(this) + Header.WORDS, 1);
  }

  read(): number {
    return atomic.load(counter(this, Ev.read));
  }

  get(): void {
    if (atomic.add(counter(this, Ev.write), 1) <= 0) usedAtZero(this, 'raised');
  }

  getUnlessZero(): boolean {
    return incrementUnlessZero(counter(this, Ev.write));
  }

  /** Returns true for the last reference; the caller then releases the object. */
  put(): boolean {
    const before = atomic.add(counter(this, Ev.write), -1);
    if (before <= 0) usedAtZero(this, 'dropped');
    return before === 1;
  }
}
