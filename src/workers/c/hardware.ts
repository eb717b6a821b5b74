// The device and its DMA mappings, for a C driver.
import { rawLock, rawUnlock } from '../../shared/actor/raw-lock.js';
import { i32 } from '../../shared/arena/arena.js';
import { describePage, PAGE_SIZE } from '../../shared/base/page.js';
import { Path } from '../../shared/base/path-names.js';
import { dmaMapPage, dmaUnmapPage } from '../../shared/device/dma.js';
import { DEVICE_PTE_ATOMIC, DEVICE_PTE_WRITE, type UnmapHooks } from '../../shared/device/page-table.js';
import { readBytes } from '../../shared/frames/contents.js';
import { liveFolio } from '../../shared/frames/folio.js';
import { Frame, frameAt } from '../../shared/frames/frame.js';
import { deviceById } from '../../shared/frames/pgmap.js';
import { entryAt, findLeaf } from '../../shared/frames/tables.js';
import { Touch, touchPage } from '../../shared/frames/values.js';
import type { BaseMirror } from '../../shared/framework/mirror.js';
import { Ev } from '../../shared/log/events.js';
import { hit } from '../../shared/log/paths.js';
import { report } from '../../shared/log/report.js';
import { deref } from '../../shared/memory/views.js';
import { point } from '../../shared/sched/point.js';
import { madeProgress } from '../../shared/sched/progress.js';
import { cBytes } from './memory.js';
import { readResults } from './notifiers.js';
import { memoryOf, storeBytes } from './pages.js';
import { isDevicePfn, lastFrameOf } from './pfns.js';

/** As in the runtime's hardware.c. */
const enum Restriction {
  unmap,
  writeProtect,
  forget,
}

/** Of mirrorlab.h's flags, which are the machine's but for a shift. */
const entryFlags = (flags: number): number => (flags << 1) & (DEVICE_PTE_WRITE | DEVICE_PTE_ATOMIC);
const UNTOUCHED: UnmapHooks = { dirtied() {} };

const mirrorAt = (reference: number): BaseMirror => deref(reference);

function mapPages(mirror: number, address: number, pfn: number, count: number, flags: number): number {
  const { pageTable } = mirrorAt(mirror);
  if (!isDevicePfn(pfn)) return pageTable.mapPages(address, pfn, count, entryFlags(flags));
  // Neighbours among the driver's pages need not be so among the frames.
  let error = 0;
  for (let i = 0; i < count; i++)
    error ||= pageTable.mapPages(address + i * PAGE_SIZE, lastFrameOf(pfn + i), 1, entryFlags(flags));
  return error;
}

function transfer(mirror: number, address: number, pfn: number, buffer: number, write: number): void {
  const page = memoryOf(pfn);
  const data = cBytes.subarray(buffer, buffer + PAGE_SIZE);
  point(write ? Ev.deviceStore : Ev.deviceLoad, 0, address);
  liveFolio(page);
  const leaf = findLeaf(mirrorAt(mirror).mm.root, address);
  if (leaf === 0 || i32[entryAt(leaf, address)] === 0)
    report(
      'stale-mapping',
      'the device reached a page that is not mapped',
      `It used frame ${page} for ${describePage(address)}, but the CPU has nothing mapped there.`,
    );
  const touch = (how: Touch, value: number): number => touchPage(page, entryAt(leaf, address), address, how, value);
  rawLock(frameAt(page) + Frame.dataLock);
  if (write) {
    storeBytes(page, 0, data, (value) => touch(Touch.store, value));
  } else {
    touch(Touch.load, 0);
    readBytes(page, 0, data);
  }
  rawUnlock(frameAt(page) + Frame.dataLock);
  hit(Path.deviceAccesses);
  madeProgress();
}

export const hardwareImports = {
  ml_map_results: (mirror: number, start: number, results: number, count: number, orderShift: number): number =>
    mirrorAt(mirror).pageTable.map({
      start,
      end: start + count * PAGE_SIZE,
      hmmPfns: readResults(results, count, orderShift),
    }),
  ml_map_pages: mapPages,
  ml_map_dma: (mirror: number, address: number, dma: number, count: number, flags: number): number =>
    mirrorAt(mirror).pageTable.mapDma(address, dma, count, entryFlags(flags)),

  ml_restrict(mirror: number, start: number, end: number, how: Restriction): number {
    const { pageTable } = mirrorAt(mirror);
    if (how === Restriction.writeProtect) return pageTable.writeProtect(start, end);
    return pageTable.unmap(start, end, how === Restriction.forget ? UNTOUCHED : undefined);
  },

  ml_flush_tlb: (mirror: number, start: number, end: number): void => mirrorAt(mirror).tlb.flush(start, end),
  ml_run_queues: (mirror: number, run: number): void => mirrorAt(mirror).queues[run ? 'start' : 'stop'](),
  ml_transfer: transfer,

  ml_dma_map: (device: number, pfn: number, count: number, direction: number): number =>
    dmaMapPage(deviceById(device), lastFrameOf(pfn), count, direction),
  ml_dma_unmap: (device: number, address: number, count: number, direction: number): void =>
    dmaUnmapPage(deviceById(device), address, count, direction),
};
