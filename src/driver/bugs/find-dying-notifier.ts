import { cmpxchg, deriveDriver, type Mirror, ref } from '../../shared/api.js';
import type { Bug } from '../lib/bug.js';
import perVma, { type Interval } from '../per-vma.js';

export const bug: Bug = { kinds: ['use-after-free'], fixed: 'per-vma', origin: 'design discussions' };

const fields = { lastFound: ref<Interval>() };

export default deriveDriver(perVma, {
  name: 'find-dying-notifier',
  summary: 'looks up a subscription whose deferred removal then frees it',
  fields,

  // Like a lookup in the frozen tree, this one knows an interval until its removal is applied.
  findInterval(mirror: Mirror<typeof fields>, address: number): Interval | null {
    const last = mirror.lastFound;
    if (last && last.notifier.start <= address && address < last.notifier.end) return last;
    return (mirror.lastFound = perVma.findInterval.call(this, mirror, address));
  },

  releaseInterval(interval: Interval): void {
    cmpxchg(interval.mirror as Mirror<typeof fields>, 'lastFound', interval, null);
    perVma.releaseInterval.call(this, interval);
  },
});
