import { deriveDriver, type HmmRange, mmapReadLock } from '../../shared/api.js';
import type { Bug } from '../lib/bug.js';
import rangeLock from '../range-lock.js';

export const bug: Bug = {
  kinds: ['deadlock'],
  fixed: 'range-lock',
  origin: 'the range-lock design as first described',
};

export default deriveDriver(rangeLock, {
  name: 'range-lock-vs-hugetlb',
  summary: 'walks hugetlb memory with a range locked, while MADV_DONTNEED holds the VMA lock and waits for the range',

  lockMm({ mm }: HmmRange): boolean {
    mmapReadLock(mm);
    return false;
  },
});
