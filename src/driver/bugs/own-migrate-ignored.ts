import { deriveDriver, type Mirror, type NotifierRange } from '../../shared/api.js';
import dmirror from '../dmirror.js';
import type { Bug } from '../lib/bug.js';

export const bug: Bug = { kinds: ['stale-mapping'], fixed: 'dmirror', origin: 'design discussions' };

export default deriveDriver(dmirror, {
  name: 'own-migrate-ignored',
  summary: "ignores its own device's migration events, sequence and all",

  isOwnEvent(mirror: Mirror, range: NotifierRange): boolean {
    return range.owner === mirror.device;
  },
});
