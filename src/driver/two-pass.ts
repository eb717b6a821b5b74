// Invalidation in the style of xe's userptr: pass one starts the TLB invalidation, pass two waits for it, so the
// waits of several GPUs overlap. Faults, migration and exclusive access are dmirror's.
import {
  bool,
  deriveDriver,
  type Mirror,
  MmuIntervalNotifierFinish,
  mmuIntervalSetSeq,
  type NotifierRange,
  TlbBatch,
} from '../shared/api.js';
import dmirror from './dmirror.js';

const fields = {
  // One slot for a second pass. mirror.lock guards the flag, and whoever set it owns the other two.
  finishInUse: bool,
  finish: MmuIntervalNotifierFinish,
  batch: TlbBatch,
};

export type TwoPassMirror = Mirror<typeof fields>;

export default deriveDriver(dmirror, {
  name: 'two-pass',
  summary: 'userptr style: one finish slot and a TLB batch, synchronous when the slot is busy',
  fields,

  invalidateStart(mirror: TwoPassMirror, range: NotifierRange, seq: number): boolean | MmuIntervalNotifierFinish {
    if (this.isOwnEvent(mirror, range)) return true;
    // Pass two sleeps, and is not told whether it may.
    if (!range.blockable) return false;
    mirror.lock.lock();
    mmuIntervalSetSeq(mirror.notifier, seq);
    const deferred = this.startUnmap(mirror, range.start, range.end);
    mirror.lock.unlock();
    return deferred ? mirror.finish : true;
  },

  /** Needs mirror.lock. Returns whether the wait is left to pass two. */
  startUnmap(mirror: TwoPassMirror, start: number, end: number): boolean {
    if (this.slotIsBusy(mirror)) {
      this.unmap(mirror, start, end);
      return false;
    }
    if (mirror.pageTable.unmap(start, end) === 0) return false;
    if (mirror.tlb.submit(mirror.batch, start, end) < 0) {
      mirror.tlb.flush(start, end);
      return false;
    }
    mirror.finishInUse = true;
    return true;
  },

  slotIsBusy(mirror: TwoPassMirror): boolean {
    return mirror.finishInUse;
  },

  /** Needs mirror.lock. An empty page table proves nothing while a batch is in flight: the TLB may still have its entries. */
  unmap(mirror: TwoPassMirror, start: number, end: number): void {
    if (mirror.pageTable.unmap(start, end) > 0 || mirror.finishInUse) mirror.tlb.flush(start, end);
  },

  invalidateFinish(mirror: TwoPassMirror): void {
    mirror.tlb.wait(mirror.batch);
    mirror.lock.lock();
    mirror.finishInUse = false;
    mirror.lock.unlock();
  },
});
