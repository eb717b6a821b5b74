import { deriveDriver, type NotifierRange } from '../../shared/api.js';
import type { Bug } from '../lib/bug.js';
import { kfd, type KfdMirror } from '../lib/kfd.js';

export const bug: Bug = {
  kinds: ['lock-order', 'deadlock'],
  fixed: 'fixed:kfd-exit-flush-cycle',
  origin: 'Linux 6225bb3a88d2, CVE-2022-49133 (amdkfd)',
};
export const fixed = kfd;

export default deriveDriver(kfd, {
  name: 'kfd-exit-flush-cycle',
  summary: 'the release callback waits for a worker that waits for the worker it runs in',

  invalidate(mirror: KfdMirror, range: NotifierRange, seq: number): boolean {
    if (range.event === 'release') mirror.restoreWork.cancelSync();
    return kfd.invalidate.call(this, mirror, range, seq);
  },

  restore(mirror: KfdMirror): void {
    this.flushAndResume(mirror);
  },
});
