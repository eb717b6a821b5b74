import { deriveDriver, int, type Mirror, Mutex } from '../../shared/api.js';
import implicitOdp, { type Child, type OdpMirror } from '../implicit-odp.js';
import type { Bug } from '../lib/bug.js';

export const bug: Bug = {
  kinds: ['lock-order', 'deadlock'],
  fixed: 'fixed:mlx5-reclaim-cycle',
  origin: 'Linux 2ed25aa7f771, CVE-2025-38373',
};

// keyCacheLock guards cachedKeys.
const deviceFields = { keyCacheLock: Mutex, cachedKeys: int };

type KeyedMirror = OdpMirror & Mirror<Record<never, never>, typeof deviceFields>;

function cacheKey({ device }: KeyedMirror): void {
  device.keyCacheLock.lock();
  device.cachedKeys++;
  device.keyCacheLock.unlock();
}

export const fixed = deriveDriver(implicitOdp, {
  name: 'mlx5-reclaim-cycle-fixed',
  summary: "implicit-odp with a cache of memory keys, which takes a child's key back after umem_mutex is released",
  deviceFields,

  allocChild(mirror: KeyedMirror): Child | null {
    const { device } = mirror;
    device.keyCacheLock.lock();
    const child = implicitOdp.allocChild.call(this, mirror);
    if (child && device.cachedKeys > 0) device.cachedKeys--;
    device.keyCacheLock.unlock();
    return child;
  },

  freeChild(mirror: KeyedMirror, child: Child): void {
    this.revokeKey(mirror, child);
    implicitOdp.freeChild.call(this, mirror, child);
  },

  revokeKey(mirror: KeyedMirror, _child: Child): void {
    cacheKey(mirror);
  },
});

export default deriveDriver(fixed, {
  name: 'mlx5-reclaim-cycle',
  summary: 'takes the key-cache lock under umem_mutex, though an allocation under that lock may enter reclaim',

  revokeKey(mirror: KeyedMirror, child: Child): void {
    child.umemMutex.lock();
    cacheKey(mirror);
    child.umemMutex.unlock();
  },
});
