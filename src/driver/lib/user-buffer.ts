// What the designs for devices that cannot fault share: a buffer with a notifier of its own, and getting its pages.
import {
  type BufferRequest,
  EBUSY,
  EFAULT,
  folioMarkDirty,
  HMM_PFN_WRITE,
  hmmPfnToPage,
  type HmmRange,
  type IntervalNotifierOps,
  type Mirror,
  type MmuIntervalNotifier,
  mmuIntervalNotifierInsert,
  mmuIntervalReadBegin,
  mmuIntervalReadRetry,
  type UnmapHooks,
} from '../../shared/api.js';
import { faultRange, walkRange, withMm } from './fault-loop.js';

/** Entries may outlive their pages here, so pages are dirtied as they are mapped, and never as they are unmapped. */
const UNTOUCHED: UnmapHooks = { dirtied() {} };

export interface UserBuffer {
  readonly notifier: MmuIntervalNotifier;
  write: boolean;
}

export function subscribe(
  mirror: Mirror,
  buffer: UserBuffer,
  { start, end, write }: BufferRequest,
  ops: IntervalNotifierOps,
): number {
  buffer.write = write;
  return withMm(mirror.mm, -EFAULT, () =>
    mmuIntervalNotifierInsert(buffer.notifier, mirror.mm, start, end - start, ops),
  );
}

/** Needs a reference from mmget, and no reservation. The result is good for as long as its sequence is. */
export function getPages(mirror: Mirror, { notifier, write }: UserBuffer, unlockable: boolean): HmmRange | number {
  const range = faultRange(mirror, notifier, notifier.start, notifier.end, write);
  for (;;) {
    range.notifierSeq = mmuIntervalReadBegin(notifier);
    const err = walkRange(range, unlockable);
    if (err !== -EBUSY) return err || range;
  }
}

export function isStale({ notifier, notifierSeq }: HmmRange): boolean {
  return mmuIntervalReadRetry(notifier as MmuIntervalNotifier, notifierSeq);
}

/** Needs the lock under which the range was found not to be stale. Returns 0 or -ENOMEM. */
export function mapPages(mirror: Mirror, { write }: UserBuffer, range: HmmRange): number {
  if (!write) return mirror.pageTable.map({ ...range, hmmPfns: range.hmmPfns.map((pfn) => pfn & ~HMM_PFN_WRITE) });
  for (const pfn of range.hmmPfns) folioMarkDirty(hmmPfnToPage(pfn));
  return mirror.pageTable.map(range);
}

/** Returns how many entries there were. The TLB may still have them. */
export function clearEntries(mirror: Mirror, { notifier }: UserBuffer): number {
  return mirror.pageTable.unmap(notifier.start, notifier.end, UNTOUCHED);
}

export function unmapBuffer(mirror: Mirror, buffer: UserBuffer): void {
  if (clearEntries(mirror, buffer) > 0) mirror.tlb.flush(buffer.notifier.start, buffer.notifier.end);
}
