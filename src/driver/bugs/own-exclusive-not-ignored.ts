import { deriveDriver } from '../../shared/api.js';
import dmirror from '../dmirror.js';
import type { Bug } from '../lib/bug.js';

export const bug: Bug = { kinds: ['livelock'], fixed: 'dmirror', origin: 'design discussions' };

export default deriveDriver(dmirror, {
  name: 'own-exclusive-not-ignored',
  summary: 'its own exclusive event makes it retry, for ever',

  isOwnEvent(): boolean {
    return false;
  },
});
