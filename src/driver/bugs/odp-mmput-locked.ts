import { deriveDriver, type Mm, mmput } from '../../shared/api.js';
import implicitOdp from '../implicit-odp.js';
import type { Bug } from '../lib/bug.js';

export const bug: Bug = {
  kinds: ['lock-order', 'deadlock'],
  fixed: 'implicit-odp',
  origin: 'Linux 85eaeb5058f0, CVE-2022-48675',
};

export default deriveDriver(implicitOdp, {
  name: 'odp-mmput-locked',
  summary: 'calls mmput under umem_mutex, which the release callback needs if that was the last reference',

  putMmLocked(mm: Mm): void {
    mmput(mm);
  },
});
