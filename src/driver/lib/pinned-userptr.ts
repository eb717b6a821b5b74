// i915's userptr, on userptr: a buffer pins its pages for as long as it has entries, and the callback releases them.
// The device's page table is the list of those pages.
import {
  deriveDriver,
  DEVICE_PTE_WRITE,
  type DeviceEntry,
  EAGAIN,
  folioMarkDirty,
  folioTrylock,
  folioUnlock,
  type Job,
  mmuIntervalReadBegin,
  mmuIntervalReadRetry,
  PAGE_SIZE,
  pagesIn,
  unpinUserPage,
} from '../../shared/api.js';
import userptr, { type Userptr, type UserptrMirror } from '../userptr.js';
import { pinRange } from './pinning.js';
import { unmapBuffer } from './user-buffer.js';

interface Pinned {
  buffer: Userptr;
  seq: number;
  /** Those that no entry has taken over. */
  pages: number[];
}

function entriesOf({ pageTable }: UserptrMirror, { notifier: { start, end } }: Userptr): DeviceEntry[] {
  if (!pageTable.lookup(start)) return [];
  return Array.from({ length: pagesIn(start, end) }, (_, i) => pageTable.lookup(start + i * PAGE_SIZE) ?? []).flat();
}

/** Needs mirror.lock. A buffer that has its pages already keeps those. */
function install({ pageTable }: UserptrMirror, { buffer, pages }: Pinned): number {
  const { start, end } = buffer.notifier;
  const missing = pages.splice(0);
  let err = 0;
  for (let address = start, i = 0; address < end; address += PAGE_SIZE, i++) {
    const isNeeded = err === 0 && !pageTable.lookup(address);
    if (isNeeded) err = pageTable.mapPages(address, missing[i], 1, buffer.write ? DEVICE_PTE_WRITE : 0);
    if (!isNeeded || err < 0) pages.push(missing[i]);
  }
  return err;
}

export const pinnedUserptr = deriveDriver(userptr, {
  name: 'pinned-userptr',
  summary: "i915's way: buffers of pinned pages, which the callback unbinds and releases",

  markInvalid(): void {},

  waitForJobs(mirror: UserptrMirror, buffer: Userptr): void {
    userptr.waitForJobs.call(this, mirror, buffer);
    this.removeEntries(mirror, buffer);
  },

  removeEntries(mirror: UserptrMirror, buffer: Userptr): void {
    const entries = entriesOf(mirror, buffer);
    unmapBuffer(mirror, buffer);
    for (const { page, write } of entries) {
      if (write) this.dirty(page);
      unpinUserPage(page);
    }
  },

  /** Migration and reclaim call back with the page locked. The pin for writing has dirtied it once already. */
  dirty(page: number): void {
    if (!folioTrylock(page)) return;
    folioMarkDirty(page);
    folioUnlock(page);
  },

  tryValidate(mirror: UserptrMirror, job: Job, buffers: Userptr[], launch: () => void): number {
    const pinned: Pinned[] = [];
    let err = 0;
    for (const buffer of buffers) {
      const seq = mmuIntervalReadBegin(buffer.notifier);
      const pages = err || pinRange(mirror.mm, buffer.notifier.start, buffer.notifier.end, buffer.write);
      if (typeof pages === 'number') err = pages;
      else pinned.push({ buffer, seq, pages });
    }
    err ||= this.commit(mirror, job, buffers, launch, () => {
      if (pinned.some(({ buffer, seq }) => mmuIntervalReadRetry(buffer.notifier, seq))) return -EAGAIN;
      return pinned.reduce((failed, one) => failed || install(mirror, one), 0);
    });
    for (const page of pinned.flatMap(({ pages }) => pages)) unpinUserPage(page);
    return err;
  },
});
