// The notifiers and ranges of the gpusvm design, and its garbage list.
//
// Lock order:
//   mirror.lock      the driver lock: held to add or remove a notifier or a range. Callbacks never take it.
//     mmap_lock
//       notifierLock for write in the callback and to change a tree of ranges, for read to commit. Reclaim takes it.
import {
  alignDown,
  bool,
  containerOf,
  ENOMEM,
  HPAGE_SIZE,
  IntervalNode,
  intervalNotifierOps,
  IntervalTree,
  kfree,
  kzalloc,
  List,
  ListNode,
  type Mirror,
  MmuIntervalNotifier,
  mmuIntervalNotifierInsert,
  mmuIntervalNotifierRemove,
  type NotifierRange,
  PAGE_SIZE,
  ref,
  Rwsem,
  struct,
  Work,
} from '../../shared/api.js';

/** 512 MiB in xe. */
const NOTIFIER_SIZE = HPAGE_SIZE;

export const svmFields = {
  notifiers: IntervalTree,
  notifierLock: Rwsem,
  /** Ranges that were unmapped, wholly or partly. Guarded by notifierLock. */
  garbage: List,
  collector: Work,
};

export type SvmMirror = Mirror<typeof svmFields>;

export class SvmNotifier extends struct('svm_notifier', {
  notifier: MmuIntervalNotifier,
  mirror: ref<SvmMirror>(),
  node: IntervalNode,
  ranges: IntervalTree,
}) {}

/** Never split: an invalidation of any part takes all of it. */
export class SvmRange extends struct('svm_range', {
  owner: ref<SvmNotifier>(),
  node: IntervalNode,
  // The rest is guarded by notifierLock; the holder of the driver lock may write under the read side.
  /** The pages last got for it have not been invalidated. Only a valid range has device entries. */
  valid: bool,
  bound: bool,
  writable: bool,
  /** On the garbage list once unmapped. */
  garbage: ListNode,
  partlyUnmapped: bool,
}) {}

interface Callbacks {
  invalidateRanges(owner: SvmNotifier, range: NotifierRange, seq: number): boolean;
}

const NOTIFIER_OPS = intervalNotifierOps<Callbacks>({
  invalidate(notifier, range, seq) {
    return this.invalidateRanges(containerOf(notifier, SvmNotifier), range, seq);
  },
});

/** Needs the driver lock and a reference from mmget, but not mmap_lock. The notifier of the address's block, or an errno. */
export function findOrInsertNotifier(mirror: SvmMirror, address: number): SvmNotifier | number {
  const found = mirror.notifiers.first(address, address + PAGE_SIZE);
  if (found) return containerOf(found, SvmNotifier);
  const owner = kzalloc(SvmNotifier);
  if (!owner) return -ENOMEM;
  const { node } = owner;
  owner.mirror = mirror;
  node.start = alignDown(address, NOTIFIER_SIZE);
  node.end = node.start + NOTIFIER_SIZE;
  const err = mmuIntervalNotifierInsert(owner.notifier, mirror.mm, node.start, NOTIFIER_SIZE, NOTIFIER_OPS);
  if (err < 0) kfree(owner);
  else mirror.notifiers.insert(node);
  return err || owner;
}

/** Needs the driver lock. A notifier goes with its last range. */
export function removeNotifierIfEmpty(mirror: SvmMirror, owner: SvmNotifier): void {
  if (owner.ranges.size > 0) return;
  mmuIntervalNotifierRemove(owner.notifier);
  mirror.notifiers.remove(owner.node);
  kfree(owner);
}

/** Needs the driver lock or notifierLock. */
export function rangesIn(owner: SvmNotifier, start: number, end: number): SvmRange[] {
  return owner.ranges.overlapping(start, end).map((node) => containerOf(node, SvmRange));
}

/** Needs the driver lock, and mmap_lock so that no unmap of the memory is missed. */
export function insertRange(mirror: SvmMirror, owner: SvmNotifier, start: number, end: number): SvmRange | number {
  const range = kzalloc(SvmRange);
  if (!range) return -ENOMEM;
  range.owner = owner;
  range.node.start = start;
  range.node.end = end;
  mirror.notifierLock.downWrite();
  owner.ranges.insert(range.node);
  mirror.notifierLock.upWrite();
  return range;
}

/** Needs notifierLock for write. Takes the ranges, which are in order, from the device with one flush. */
export function unbind(mirror: SvmMirror, ranges: SvmRange[]): void {
  const valid = ranges.filter((range) => range.valid);
  let removed = 0;
  for (const range of valid) {
    removed += mirror.pageTable.unmap(range.node.start, range.node.end);
    range.valid = range.bound = false;
  }
  if (removed > 0) mirror.tlb.flush(valid[0].node.start, valid[valid.length - 1].node.end);
}

/** Needs the driver lock. Its notifier stays. */
export function removeRange(mirror: SvmMirror, range: SvmRange): void {
  mirror.notifierLock.downWrite();
  unbind(mirror, [range]);
  if (range.garbage.linked) mirror.garbage.remove(range.garbage);
  (range.owner as SvmNotifier).ranges.remove(range.node);
  mirror.notifierLock.upWrite();
  kfree(range);
}

/** Needs the driver lock, which keeps the result on the list. */
export function firstGarbage(mirror: SvmMirror): SvmRange | null {
  mirror.notifierLock.downRead();
  const link = mirror.garbage.first;
  mirror.notifierLock.upRead();
  return link && containerOf(link, SvmRange);
}
