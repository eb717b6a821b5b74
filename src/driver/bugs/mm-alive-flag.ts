import { bool, deriveDriver, type Mirror, type NotifierRange } from '../../shared/api.js';
import dmirror from '../dmirror.js';
import type { Bug } from '../lib/bug.js';

export const bug: Bug = { kinds: ['use-after-free'], fixed: 'dmirror', origin: 'design discussions' };

const fields = { dead: bool };

export default deriveDriver(dmirror, {
  name: 'mm-alive-flag',
  summary: 'tests a "dead" flag in place of mmget_not_zero',
  fields,

  invalidate(mirror: Mirror<typeof fields>, range: NotifierRange, seq: number): boolean {
    if (range.event === 'release') mirror.dead = true;
    return dmirror.invalidate.call(this, mirror, range, seq);
  },

  withMm(mirror: Mirror, gone: number, body: () => number): number {
    return (mirror as Mirror<typeof fields>).dead ? gone : body();
  },
});
