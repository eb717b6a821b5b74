import { deriveDriver } from '../../shared/api.js';
import implicitOdp, { type Child, type OdpMirror } from '../implicit-odp.js';
import type { Bug } from '../lib/bug.js';
import { xaClaim } from '../lib/xarray.js';

export const bug: Bug = {
  kinds: ['use-after-free'],
  fixed: 'implicit-odp',
  origin: 'Linux d3d930411ce3, CVE-2025-21714',
};

export default deriveDriver(implicitOdp, {
  name: 'mlx5-double-destroy',
  summary: 'each invalidation of an unused child queues its destruction, whether or not it was the one to claim it',

  dropChild(mirror: OdpMirror, child: Child): void {
    xaClaim(mirror.children, child.entry);
    child.destroyWork.queue();
  },
});
