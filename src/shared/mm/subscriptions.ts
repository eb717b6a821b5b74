import { IntervalTree } from '../memory/interval-tree.js';
import { List } from '../memory/list.js';
import { coreStruct, int, named, words } from '../memory/struct.js';
import { Spinlock } from '../sync/spinlock.js';

/** An mm's notifiers. All is guarded by `lock`; the tree may also be read while `sequence` is odd, as it is frozen then. */
export class Subscriptions extends coreStruct('subscriptions', {
  lock: named('notifier_lock', Spinlock),
  /** Odd while an invalidation that hit a subscription is open. */
  sequence: int,
  open: int,
  /** Release callbacks that are due or running. */
  releasing: int,
  changed: words(1),
  tree: IntervalTree,
  /** Subscriptions with a change that waits for the last invalidation to end. */
  deferred: List,
  classic: List,
}) {}
