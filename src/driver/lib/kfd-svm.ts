// The faulting side of amdkfd, on dmirror: ranges made at fault time and freed by the deferred-list worker, and the
// draining of old faults after an unmap.
import {
  bool,
  containerOf,
  deriveDriver,
  type DeviceFault,
  EFAULT,
  ENOMEM,
  kfree,
  kzalloc,
  List,
  ListNode,
  long,
  type Mirror,
  mmapReadLock,
  mmapReadUnlock,
  mmapWriteDowngrade,
  mmapWriteLock,
  mmuIntervalNotifierRemove,
  type NotifierRange,
  struct,
  vmaLookup,
  xchg,
} from '../../shared/api.js';
import dmirror from '../dmirror.js';
import { defer, DEFERRED_LIST, deferredFields } from './deferred-list.js';
import { withMm } from './fault-loop.js';
import { overlaps, type Span } from './span.js';

const SvmRange = struct('svm_range', { start: long, end: long, unmapped: bool, link: ListNode });
type SvmRange = InstanceType<typeof SvmRange>;

const fields = {
  /** Guarded by mmap_lock. */
  ranges: List,
  /** Set by an unmap: the next fault may have been raised before it. */
  draining: bool,
  ...deferredFields,
};
export type KfdMirror = Mirror<typeof fields>;

const rangesOf = (mirror: KfdMirror): SvmRange[] => mirror.ranges.nodes().map((link) => containerOf(link, SvmRange));

function liveRangesIn(mirror: KfdMirror, span: Span): SvmRange[] {
  return rangesOf(mirror).filter((range) => overlaps(range, span) && !range.unmapped);
}

function freeRange(mirror: KfdMirror, range: SvmRange): void {
  mirror.ranges.remove(range.link);
  kfree(range);
}

/** Needs mmap_lock for write. */
function createRange(mirror: KfdMirror, address: number): number {
  const vma = vmaLookup(mirror.mm, address);
  if (!vma) return -EFAULT;
  const range = kzalloc(SvmRange);
  if (!range) return -ENOMEM;
  range.start = vma.start;
  range.end = vma.end;
  mirror.ranges.add(range.link);
  return 0;
}

/** From `lookUpRange`: the fault is dropped, and the device raises it again if it still matters. */
export const DRAINED = 1;

export const kfdSvm = deriveDriver(dmirror, {
  name: 'kfd-svm',
  summary: 'dmirror with ranges made at fault time and a deferred-list worker',
  fields,

  open(mirror: KfdMirror): number {
    mirror.deferredWork.init(DEFERRED_LIST);
    return 0;
  },

  close(mirror: KfdMirror): void {
    // First, so that no callback queues the work again.
    mmuIntervalNotifierRemove(mirror.notifier);
    mirror.deferredWork.flush();
    for (const range of rangesOf(mirror)) freeRange(mirror, range);
  },

  invalidate(mirror: KfdMirror, range: NotifierRange, seq: number): boolean {
    if (!dmirror.invalidate.call(this, mirror, range, seq)) return false;
    const gone = range.event === 'unmap' ? liveRangesIn(mirror, range) : [];
    if (gone.length === 0) return true;
    for (const svmRange of gone) svmRange.unmapped = true;
    mirror.draining = true;
    defer(mirror);
    return true;
  },

  handleDeferred(mirror: KfdMirror): void {
    for (const range of rangesOf(mirror)) if (range.unmapped) freeRange(mirror, range);
  },

  fault(mirror: KfdMirror, fault: DeviceFault): number {
    const result = withMm(mirror.mm, -EFAULT, () => this.lookUpRange(mirror, fault.start));
    return result === DRAINED ? 0 : result || dmirror.fault.call(this, mirror, fault);
  },

  /** Makes the range if there is none, which takes mmap_lock for write. */
  lookUpRange(mirror: KfdMirror, address: number): number {
    const isMissing = (): boolean => liveRangesIn(mirror, { start: address, end: address + 1 }).length === 0;
    mmapReadLock(mirror.mm);
    const writeLocked = isMissing();
    if (writeLocked) {
      mmapReadUnlock(mirror.mm);
      mmapWriteLock(mirror.mm);
    }
    let result = 0;
    if (xchg(mirror, 'draining', false)) {
      result = this.leaveEarly(mirror, writeLocked);
    } else if (writeLocked) {
      if (isMissing()) result = createRange(mirror, address);
      mmapWriteDowngrade(mirror.mm);
    }
    mmapReadUnlock(mirror.mm);
    return result;
  },

  /** Leaves mmap_lock held for read, as the way out expects. */
  leaveEarly(mirror: KfdMirror, writeLocked: boolean): number {
    if (writeLocked) mmapWriteDowngrade(mirror.mm);
    return DRAINED;
  },
});
