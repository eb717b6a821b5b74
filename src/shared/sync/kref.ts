import * as atomic from '../actor/atomic.js';
import { i32 } from '../arena/arena.js';
import { labelName } from '../arena/labels.js';
import { Ev } from '../log/events.js';
import { citeAll, recall, Topic } from '../log/marks.js';
import { report } from '../log/report.js';
import { rememberGet, rememberPut } from '../log/unpaired.js';
import { coreStruct, Header, lifeOf, live, useAsView, words } from '../memory/struct.js';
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
    {
      related: [
        ...lifeOf(kref.$ref),
        ...citeAll(recall(Topic.references, kref.$at).slice(-1), `the last reference of ${name}`),
      ],
    },
  );
}

/** A reference count. It is 0 until `init`. */
export class Kref extends coreStruct('kref', { word: words(1) }) {
  static {
    useAsView(this);
  }

  init(): void {
    atomic.store(live(this) + Header.WORDS, 1);
    rememberGet(this.$at, 'init');
  }

  read(): number {
    return atomic.load(counter(this, Ev.read));
  }

  get(): void {
    if (atomic.add(counter(this, Ev.write), 1) <= 0) usedAtZero(this, 'raised');
    rememberGet(this.$at, 'get');
  }

  getUnlessZero(): boolean {
    const got = incrementUnlessZero(counter(this, Ev.write));
    if (got) rememberGet(this.$at, 'getUnlessZero');
    return got;
  }

  /** Returns true for the last reference; the caller then releases the object. */
  put(): boolean {
    const before = atomic.add(counter(this, Ev.write), -1);
    if (before <= 0) usedAtZero(this, 'dropped');
    rememberPut(this.$at);
    return before === 1;
  }
}
