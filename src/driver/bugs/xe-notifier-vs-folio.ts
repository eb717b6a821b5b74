import {
  deriveDriver,
  folioLock,
  folioMarkDirty,
  folioUnlock,
  HMM_PFN_WRITE,
  hmmPfnToPage,
  type HmmRange,
} from '../../shared/api.js';
import gpusvm from '../gpusvm.js';
import type { Bug } from '../lib/bug.js';
import type { SvmMirror, SvmRange } from '../lib/svm-ranges.js';

export const bug: Bug = {
  kinds: ['lock-order', 'deadlock'],
  fixed: 'gpusvm',
  origin: 'Linux 2577b202458c, CVE-2025-37868',
};

export default deriveDriver(gpusvm, {
  name: 'xe-notifier-vs-folio',
  summary: 'locks folios to dirty them under the notifier lock, which migration takes with a folio locked',

  bind(mirror: SvmMirror, range: SvmRange, pages: HmmRange): number {
    for (const page of pages.hmmPfns.filter((pfn) => pfn & HMM_PFN_WRITE).map(hmmPfnToPage)) {
      folioLock(page);
      folioMarkDirty(page);
      folioUnlock(page);
    }
    return gpusvm.bind.call(this, mirror, range, pages);
  },
});
