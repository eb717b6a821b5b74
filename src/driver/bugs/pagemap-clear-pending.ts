import {
  clearPagesAsync,
  copyPagesAsync,
  deriveDriver,
  type Device,
  type DmaFence,
  type MigrateVma,
} from '../../shared/api.js';
import gpusvm from '../gpusvm.js';
import type { Bug } from '../lib/bug.js';
import { allocAndCopy, type Allocator } from '../lib/migration.js';

export const bug: Bug = {
  kinds: ['wrong-value'],
  fixed: 'fixed:pagemap-clear-pending',
  origin: 'Linux 754c23238438 (drm_pagemap); reconstructed',
};

export const fixed = deriveDriver(gpusvm, {
  name: 'gpusvm-copy-engine',
  summary: 'gpusvm with device memory that the copy engine clears as it is allocated, and then fills',

  populate(device: Device, { src, dst }: MigrateVma, allocate: Allocator): boolean {
    const [clears, copies]: DmaFence[][] = [[], []];
    const jobs: Parameters<typeof copyPagesAsync>[] = [];
    const complete = allocAndCopy(src, dst, allocate, true, (to, from, count) => {
      clears.push(clearPagesAsync(device, to, count));
      if (from !== 0) jobs.push([device, to, from, count]);
    });
    for (const job of jobs) copies.push(copyPagesAsync(...job));
    this.waitForEngine(clears.at(-1), copies.at(-1));
    for (const fence of [...clears, ...copies]) fence.put();
    return complete;
  },

  /** The engine works in order, so its last fence stands for all. */
  waitForEngine(clear?: DmaFence, copy?: DmaFence): void {
    (copy ?? clear)?.wait();
  },
});

export default deriveDriver(fixed, {
  name: 'pagemap-clear-pending',
  summary: 'waits only for its copies, so with none to make, the clear of the new memory may wipe a later write',

  waitForEngine(_clear?: DmaFence, copy?: DmaFence): void {
    copy?.wait();
  },
});
