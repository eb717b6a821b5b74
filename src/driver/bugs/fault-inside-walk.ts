import {
  deriveDriver,
  FAULT_FLAG_ALLOW_RETRY,
  FAULT_FLAG_KILLABLE,
  FAULT_FLAG_WRITE,
  handleMmFault,
  HMM_PFN_REQ_WRITE,
  type HmmRange,
  hugetlbVmaLockRead,
  hugetlbVmaUnlockRead,
  mmapReadLock,
  mmapReadUnlock,
  VM_FAULT_COMPLETED,
  VM_FAULT_RETRY,
  walkPageRange,
} from '../../shared/api.js';
import dmirror from '../dmirror.js';
import type { Bug } from '../lib/bug.js';

export const bug: Bug = { kinds: ['use-after-free'], fixed: 'dmirror', origin: 'design discussions' };

const LOCK_DROPPED = 1;

/** Faults missing hugetlb pages as the walk meets them. */
function faultHugetlb({ mm, start, end, defaultFlags }: HmmRange): void {
  const flags =
    FAULT_FLAG_ALLOW_RETRY | FAULT_FLAG_KILLABLE | (defaultFlags & HMM_PFN_REQ_WRITE ? FAULT_FLAG_WRITE : 0);
  mmapReadLock(mm);
  const result = walkPageRange(mm, start, end, {
    hugetlbEntry(entry, address, _end, vma) {
      if (entry.kind !== 'none') return 0;
      hugetlbVmaUnlockRead(vma);
      const fault = handleMmFault(vma, address, flags);
      // For the walker to unlock. But without mmap_lock, nothing keeps the VMA.
      hugetlbVmaLockRead(vma);
      return fault & (VM_FAULT_RETRY | VM_FAULT_COMPLETED) ? LOCK_DROPPED : 0;
    },
  });
  if (result !== LOCK_DROPPED) mmapReadUnlock(mm);
}

export default deriveDriver(dmirror, {
  name: 'fault-inside-walk',
  summary: 'drops mmap_lock from within a hugetlb page walk; the walker then unlocks a freed VMA',

  walk(range: HmmRange, unlockable: boolean): number {
    if (unlockable) faultHugetlb(range);
    return dmirror.walk.call(this, range, unlockable);
  },
});
