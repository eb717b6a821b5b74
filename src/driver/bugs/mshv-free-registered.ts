import {
  containerOf,
  deriveDriver,
  EFAULT,
  ENOMEM,
  intervalNotifierOps,
  kfree,
  kzalloc,
  type Mirror,
  MmuIntervalNotifier,
  mmuIntervalNotifierInsert,
  mmuIntervalNotifierRemove,
  ref,
  struct,
  xchg,
  bool,
} from '../../shared/api.js';
import dmirror from '../dmirror.js';
import type { Bug } from '../lib/bug.js';
import { withMm } from '../lib/fault-loop.js';

export const bug: Bug = {
  kinds: ['use-after-free'],
  fixed: 'fixed:mshv-free-registered',
  origin: 'Linux 6922db250422, CVE-2026-23432',
};

class Region extends struct('region', { notifier: MmuIntervalNotifier, invalidated: bool }) {}

const fields = { region: ref<Region>() };

const REGION_OPS = intervalNotifierOps({
  invalidate(notifier) {
    containerOf(notifier, Region).invalidated = true;
    return true;
  },
});

function releaseRegion(region: Region | null): void {
  if (region) mmuIntervalNotifierRemove(region.notifier);
  kfree(region);
}

export const fixed = deriveDriver(dmirror, {
  name: 'mshv-free-registered-fixed',
  summary: 'dmirror with an ioctl that registers a region and faults it in, and releases the region if that fails',
  fields,

  ioctls: {
    'map-region'(mirror: Mirror<typeof fields>, start: number, end: number): number {
      return (this as unknown as typeof fixed).mapRegion(mirror, start, end);
    },
  },

  /** The new region replaces the last. */
  mapRegion(mirror: Mirror<typeof fields>, start: number, end: number): number {
    const { mm } = mirror;
    const region = kzalloc(Region);
    if (!region) return -ENOMEM;
    let err = withMm(mm, -EFAULT, () => mmuIntervalNotifierInsert(region.notifier, mm, start, end - start, REGION_OPS));
    if (err < 0) {
      kfree(region);
      return err;
    }
    err = this.fault(mirror, { start, end, write: true, unlockable: true });
    if (err < 0) this.abandonRegion(region);
    else releaseRegion(xchg(mirror, 'region', region));
    return err;
  },

  abandonRegion(region: Region): void {
    releaseRegion(region);
  },

  close(mirror: Mirror<typeof fields>): void {
    releaseRegion(mirror.region);
  },
});

export default deriveDriver(fixed, {
  name: 'mshv-free-registered',
  summary: 'an error path frees a region whose notifier is still registered',

  abandonRegion(region: Region): void {
    kfree(region);
  },
});
