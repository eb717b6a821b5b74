import * as atomic from '../actor/atomic.js';
import { settings } from '../actor/cpu.js';
import { i32 } from '../arena/arena.js';
import { labelName } from '../arena/labels.js';
import { Ev } from '../log/events.js';
import { citeAll, recall, Topic } from '../log/marks.js';
import { remark } from '../log/remarks.js';
import { report } from '../log/report.js';
import { retell } from '../log/trace.js';
import { rememberGet, rememberPut } from '../log/unpaired.js';
import { Header } from '../memory/layouts.js';
import { nameOf } from '../memory/names.js';
import { coreStruct, useAsView, words } from '../memory/struct.js';
import { lifeOf, live } from '../memory/views.js';
import { point } from '../sched/point.js';

export function incrementUnlessZero(word: number): boolean {
  for (let count = atomic.load(word); count > 0;) {
    const seen = atomic.compareExchange(word, count, count + 1);
    if (seen === count) return true;
    count = seen;
  }
  return false;
}

/** For a traced run, just before `step` is added to a count. */
export function describeCounting(name: string, count: number, step: number): string {
  if (step === 0) return `read ${name}: ${count}`;
  if (count <= 0) return `${name} cannot go ${step > 0 ? 'up' : 'down'} from ${count}`;
  return `${name} goes ${step > 0 ? 'up' : 'down'} to ${count + step}`;
}

function counter(kref: Kref, step: number): number {
  point(step === 0 ? Ev.read : Ev.write, i32[kref.$at + Header.label], 0);
  if (settings.tracing) retell(describeCounting(nameOf(kref), i32[kref.$at + Header.WORDS], step));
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
    if (settings.tracing) remark('ref', `${nameOf(this)} starts at 1`);
    rememberGet(this.$at, 'init');
  }

  read(): number {
    return atomic.load(counter(this, 0));
  }

  /** @opaque */
  get(): void {
    if (atomic.add(counter(this, 1), 1) <= 0) usedAtZero(this, 'raised');
    rememberGet(this.$at, 'get');
  }

  /** @opaque */
  getUnlessZero(): boolean {
    const got = incrementUnlessZero(counter(this, 1));
    if (got) rememberGet(this.$at, 'getUnlessZero');
    return got;
  }

  /**
   * Returns true for the last reference; the caller then releases the object.
   * @opaque
   */
  put(): boolean {
    const before = atomic.add(counter(this, -1), -1);
    if (before <= 0) usedAtZero(this, 'dropped');
    rememberPut(this.$at);
    return before === 1;
  }
}
