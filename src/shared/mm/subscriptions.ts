import { IntervalTree } from '../memory/interval-tree.js';
import { List } from '../memory/list.js';
import { bool, coreStruct, int, named, words } from '../memory/struct.js';
import { Spinlock } from '../sync/spinlock.js';

/** An mm's notifiers. All is guarded by `lock`; the tree may also be read while `sequence` is odd, as it is frozen then. */
export class Subscriptions extends coreStruct('subscriptions', {
  lock: named('notifier_lock', Spinlock),
  /** Odd while an invalidation that hit a subscription is open. */
  sequence: int,
  open: int,
  /** Those that are open, and those whose classic notifiers are still being told of the end. */
  unended: int,
  /** Set under mmap_lock held for write by the first registration of any kind, and by that of the first interval. */
  allocated: bool,
  hasTree: bool,
  /** Release callbacks that are due or running. */
  releasing: int,
  changed: words(1),
  tree: IntervalTree,
  /** Subscriptions with a change that waits for the last invalidation to end. */
  deferred: List,
  classic: List,
}) {}
