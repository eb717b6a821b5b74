// The parts of amdkfd that its known bugs are in, on top of preemption: ranges made at fault time and freed by a
// deferred-list worker, the draining of old faults after an unmap, and an ioctl that reports on the queues.
import {
  bool,
  containerOf,
  copyToUser,
  deriveDriver,
  type DeviceFault,
  EFAULT,
  ENOMEM,
  ESRCH,
  kfree,
  kzalloc,
  List,
  ListNode,
  long,
  type Mirror,
  mirrorOf,
  mmapReadLock,
  mmapReadUnlock,
  mmapWriteDowngrade,
  mmapWriteLock,
  mmapWriteUnlock,
  mmgetNotZero,
  mmput,
  mmputAsync,
  type NotifierRange,
  struct,
  vmaLookup,
  Work,
  workFunction,
  xchg,
} from '../../shared/api.js';
import { withMm } from './fault-loop.js';
import { preempt, type PreemptMirror } from './preempt.js';
import { overlaps, type Span } from './span.js';

const SvmRange = struct('svm_range', { start: long, end: long, unmapped: bool, link: ListNode });
type SvmRange = InstanceType<typeof SvmRange>;

const fields = {
  /** Guarded by mmap_lock. */
  ranges: List,
  /** Set by an unmap: the next fault may have been raised before it. */
  draining: bool,
  /** Owns a reference to the address space from when it is queued. */
  deferredWork: Work,
};
export type KfdMirror = PreemptMirror & Mirror<typeof fields>;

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

const DEFERRED_LIST = workFunction('deferred_list', (work) => {
  const mirror = mirrorOf<KfdMirror>(work);
  mmapWriteLock(mirror.mm);
  for (const range of rangesOf(mirror)) if (range.unmapped) freeRange(mirror, range);
  mmapWriteUnlock(mirror.mm);
  mmput(mirror.mm);
});

/** Needs mirror.queueManager. */
export function waveState(mirror: KfdMirror): Uint8Array {
  return Uint8Array.of(mirror.suspended ? 0 : 1);
}

/** From `lookUpRange`: the fault is dropped, and the device raises it again if it still matters. */
export const DRAINED = 1;

export const kfd = deriveDriver(preempt, {
  name: 'kfd',
  summary: 'preemption with ranges made at fault time, a deferred-list worker and a queue-state ioctl',
  fields,

  ioctls: {
    'get-wave-state'(mirror: KfdMirror, buffer: number): number {
      return withMm(mirror.mm, -ESRCH, () => {
        mirror.queueManager.lock();
        const state = waveState(mirror);
        mirror.queueManager.unlock();
        return copyToUser(mirror.mm, buffer, state) === 0 ? 0 : -EFAULT;
      });
    },
  },

  open(mirror: KfdMirror): number {
    mirror.deferredWork.init(DEFERRED_LIST);
    return preempt.open.call(this, mirror);
  },

  close(mirror: KfdMirror): void {
    preempt.close.call(this, mirror);
    mirror.deferredWork.flush();
    for (const range of rangesOf(mirror)) freeRange(mirror, range);
  },

  invalidate(mirror: KfdMirror, range: NotifierRange, seq: number): boolean {
    if (!preempt.invalidate.call(this, mirror, range, seq)) return false;
    const gone = range.event === 'unmap' ? liveRangesIn(mirror, range) : [];
    if (gone.length === 0) return true;
    for (const svmRange of gone) svmRange.unmapped = true;
    mirror.draining = true;
    if (mmgetNotZero(mirror.mm) && !mirror.deferredWork.queue()) mmputAsync(mirror.mm);
    return true;
  },

  /** With a reference of its own, so the worker that it waits for cannot be the one to tear the address space down. */
  restore(mirror: KfdMirror): void {
    withMm(mirror.mm, -ESRCH, () => {
      this.flushAndResume(mirror);
      return 0;
    });
  },

  flushAndResume(mirror: KfdMirror): void {
    mirror.deferredWork.flush();
    preempt.restore.call(this, mirror);
  },

  fault(mirror: KfdMirror, fault: DeviceFault): number {
    const result = withMm(mirror.mm, -EFAULT, () => this.lookUpRange(mirror, fault.start));
    return result === DRAINED ? 0 : result || preempt.fault.call(this, mirror, fault);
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
