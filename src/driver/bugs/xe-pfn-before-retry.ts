import {
  deriveDriver,
  folioMarkAccessed,
  folioMarkDirty,
  HMM_PFN_WRITE,
  hmmPfnToPage,
  type HmmRange,
} from '../../shared/api.js';
import gpusvm from '../gpusvm.js';
import type { Bug } from '../lib/bug.js';

export const bug: Bug = {
  kinds: ['use-after-free'],
  fixed: 'gpusvm',
  origin: 'Linux 0a98219bcc96, CVE-2025-21939; reconstructed',
};

export default deriveDriver(gpusvm, {
  name: 'xe-pfn-before-retry',
  summary: "marks a range fault's pages accessed and dirty before it has taken the lock and checked the sequence",

  walk(pages: HmmRange, unlockable: boolean): number {
    const err = gpusvm.walk.call(this, pages, unlockable);
    if (err < 0) return err;
    for (const pfn of pages.hmmPfns) {
      if (pfn & HMM_PFN_WRITE) folioMarkDirty(hmmPfnToPage(pfn));
      folioMarkAccessed(hmmPfnToPage(pfn));
    }
    return 0;
  },
});
