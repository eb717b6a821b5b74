import { deriveDriver, type Mirror, mmuIntervalNotifierRemove, type NotifierRange } from '../../shared/api.js';
import dmirror from '../dmirror.js';
import type { Bug } from '../lib/bug.js';

export const bug: Bug = { kinds: ['deadlock', 'lock-order'], fixed: 'dmirror', origin: 'design discussions' };

export default deriveDriver(dmirror, {
  name: 'remove-in-callback',
  summary: 'calls the waiting remove from its own callback',

  invalidate(mirror: Mirror, range: NotifierRange, seq: number): boolean {
    const done = dmirror.invalidate.call(this, mirror, range, seq);
    if (range.event === 'release') mmuIntervalNotifierRemove(mirror.notifier);
    return done;
  },
});
