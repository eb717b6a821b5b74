import { i32 } from '../arena/arena.js';
import { labelName } from '../arena/labels.js';
import type { NotifierEvent } from '../base/notifier-events.js';
import type { Device } from '../frames/pgmap.js';
import { report } from '../log/report.js';
import { IntervalNode } from '../memory/interval-tree.js';
import { Header } from '../memory/layouts.js';
import { ListNode } from '../memory/list.js';
import { coreStruct, int, long, ref, words } from '../memory/struct.js';
import { lifeOf } from '../memory/views.js';
import type { Mm } from '../mm/types.js';
import { Work } from '../sync/work.js';

export interface NotifierRange {
  readonly mm: Mm;
  readonly event: NotifierEvent;
  readonly start: number;
  readonly end: number;
  /** The device that asked for a migration or for exclusive access. */
  readonly owner: Device | null;
  /** False when the callback must not sleep; it may then refuse. */
  readonly blockable: boolean;
}

function assertUnregistered(at: number): void {
  if (i32[at + Header.WORDS] === 0) return;
  const name = labelName(i32[at + Header.label]);
  report(
    'use-after-free',
    `${name} was freed while registered`,
    'The next invalidation would call back on freed memory.',
    { related: lifeOf(i32[at]) },
  );
}

export const enum Change {
  none,
  insert,
  update,
  remove,
  /** A removal that ends in the release callback. */
  release,
}

export class MmuIntervalNotifier extends coreStruct(
  'interval_notifier',
  {
    mm: ref<Mm>(),
    ops: int,
    /** Always odd, so that it equals the mm's sequence only during an invalidation, even across the wrap. */
    sequence: words(1),
    // The rest is guarded by the mm's notifier_lock.
    change: int,
    /** The interval as it will be once deferred changes are applied. */
    start: long,
    end: long,
    node: IntervalNode,
    link: ListNode,
  },
  { beforeFree: assertUnregistered, shows: ['start', 'end', 'mm'] },
) {}

/** Carries one invalidation from the first pass to the second. */
export class MmuIntervalNotifierFinish extends coreStruct(
  'notifier_finish',
  { inFlight: words(1) },
  {
    beforeFree(at) {
      if (i32[at + Header.WORDS] !== 0)
        report('use-after-free', 'a finish object was freed in flight', 'Its second pass has yet to run.', {
          related: lifeOf(i32[at]),
        });
    },
  },
) {}

/** A classic notifier, which hears of every change to its mm. */
export class MmuNotifier extends coreStruct(
  'mmu_notifier',
  // Guarded by the mm's notifier_lock.
  { mm: ref<Mm>(), ops: int, link: ListNode, users: int, freeing: Work },
  { beforeFree: assertUnregistered },
) {}
