// The OOM reaper: takes a doomed process's private memory without ever waiting for a driver.
import { EAGAIN } from '../base/errno.js';
import { TASK_SIZE } from '../base/page.js';
import { hit, Path } from '../log/paths.js';
import { type Mm, VM_HUGETLB, VM_PFNMAP, VM_SHARED } from '../mm/types.js';
import { vmasIn } from '../mm/vma.js';
import { invalidateRangeEnd, tryInvalidateRangeStart } from '../notifier/invalidate.js';
import { zapVma } from '../pgtable/zap.js';

/** Returns -EAGAIN if it could not get mmap_lock, or a notifier refused part of the memory. */
export function oomReap(mm: Mm): number {
  if (!mm.mmapLock.downReadTrylock()) return -EAGAIN;
  hit(Path.oomReap);
  mm.unstable = true;
  let error = 0;
  for (const vma of vmasIn(mm, 0, TASK_SIZE)) {
    if (vma.flags & (VM_SHARED | VM_HUGETLB | VM_PFNMAP)) continue;
    const range = tryInvalidateRangeStart(mm, 'unmap', vma.start, vma.end);
    if (!range) {
      error = -EAGAIN;
      continue;
    }
    zapVma(vma, vma.start, vma.end);
    invalidateRangeEnd(range);
  }
  mm.mmapLock.upRead();
  return error;
}
