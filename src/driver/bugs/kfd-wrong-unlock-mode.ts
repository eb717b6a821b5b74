import { deriveDriver } from '../../shared/api.js';
import type { Bug } from '../lib/bug.js';
import { DRAINED, kfdSvm } from '../lib/kfd-svm.js';

export const bug: Bug = {
  kinds: ['lock-misuse'],
  fixed: 'fixed:kfd-wrong-unlock-mode',
  origin: 'Linux 7574f30337e1, CVE-2025-40332 (amdkfd)',
};
export const fixed = kfdSvm;

export default deriveDriver(kfdSvm, {
  name: 'kfd-wrong-unlock-mode',
  summary: 'leaves the fault handler early by a read unlock while holding mmap_lock for write',

  leaveEarly(): number {
    return DRAINED;
  },
});
