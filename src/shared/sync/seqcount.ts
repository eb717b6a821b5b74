import { cpu, settings } from '../actor/cpu.js';
import { i32 } from '../arena/arena.js';
import { Ev } from '../log/events.js';
import { report } from '../log/report.js';
import { retell } from '../log/trace.js';
import { rememberReleased, rememberTaken, whereReleased } from '../log/unpaired.js';
import { Header } from '../memory/layouts.js';
import { nameOf } from '../memory/names.js';
import { coreStruct, useAsView, words } from '../memory/struct.js';
import { live } from '../memory/views.js';
import { point } from '../sched/point.js';
import { waitUntil, wakeWaiters } from './wait-queue.js';

const enum Slot {
  sequence = Header.WORDS,
  waiters,
}

function read(seqcount: Seqcount): number {
  point(Ev.read, i32[seqcount.$at + Header.label], 0);
  if (settings.tracing) retell(`read ${nameOf(seqcount)}: ${i32[seqcount.$at + Slot.sequence]}`);
  return Atomics.load(i32, live(seqcount) + Slot.sequence);
}

function step(seqcount: Seqcount, parityBefore: number): void {
  point(Ev.write, i32[seqcount.$at + Header.label], 0);
  if (settings.tracing)
    retell(
      `${parityBefore ? 'writeEnd' : 'writeBegin'} ${nameOf(seqcount)}: now ${i32[seqcount.$at + Slot.sequence] + 1}`,
    );
  if ((Atomics.add(i32, live(seqcount) + Slot.sequence, 1) & 1) === parityBefore) return;
  report(
    'lock-misuse',
    'unbalanced seqcount write',
    'Writers of a seqcount must exclude one another, and pair begin with end.',
    { related: whereReleased(seqcount.$at, cpu.id) },
  );
}

/** Odd while a writer is inside. Writers need a lock of their own, and must not sleep: readers spin for them. */
export class Seqcount extends coreStruct('seqcount', { state: words(2) }) {
  static {
    useAsView(this);
  }

  readBegin(): number {
    let sequence = read(this);
    if (sequence & 1) {
      waitUntil(this.$at + Slot.waiters, i32[this.$at + Header.label], () => ((sequence = read(this)) & 1) === 0);
    }
    return sequence;
  }

  readRetry(sequence: number): boolean {
    return read(this) !== sequence;
  }

  writeBegin(): void {
    step(this, 0);
    cpu.atomicDepth++;
    cpu.seqcountWrites++;
    rememberTaken(this.$at, i32[this.$at + Header.label], 'taken for write');
  }

  writeEnd(): void {
    step(this, 1);
    cpu.atomicDepth--;
    cpu.seqcountWrites--;
    rememberReleased(this.$at, i32[this.$at + Header.label]);
    // The step above was a full barrier, so a plain look is enough to skip the wake-up.
    if (i32[this.$at + Slot.waiters] & 1) wakeWaiters(this.$at + Slot.waiters);
  }
}
