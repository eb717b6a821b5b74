import { deriveDriver } from '../../shared/api.js';
import type { Bug } from '../lib/bug.js';
import { tidCache, type TidMirror } from '../lib/tid-cache.js';

export const bug: Bug = {
  kinds: ['stale-mapping'],
  fixed: 'fixed:hfi1-late-notifier',
  origin: 'Linux b3deec25847b (hfi1); reconstructed',
};
export const fixed = tidCache;

export default deriveDriver(tidCache, {
  name: 'hfi1-late-notifier',
  summary: 'pins a page before any notifier covers it, so an unmap in between goes unheard',

  setUp(mirror: TidMirror, address: number, write: boolean): number {
    return this.addEntry(mirror, address, write, () => false);
  },
});
