// Between a C driver's pfns and the machine's frames. They are the same for system memory. For its own memory the
// driver chooses the pfn, and the frame behind it changes each time that page is allocated.
import { i32 } from '../../shared/arena/arena.js';
import { Limit } from '../../shared/base/layout.js';
import { usedFreedPage } from '../../shared/frames/folio.js';
import { deviceOf, Frame, frameAt } from '../../shared/frames/frame.js';
import { report } from '../../shared/log/report.js';
import { expectWorkOn } from '../../shared/sched/progress.js';
import { cWords, Table } from './memory.js';

const FIRST_DEVICE_PFN: number = Limit.frames;

/** A word of Table.frames: the page's present or last frame, and its state. */
const enum Entry {
  FRAME = (1 << 24) - 1,
  live = 1 << 30,
  /** Its page_free is running, and may have handed it to another thread already. */
  freeing = 1 << 29,
}

export const isDevicePfn = (pfn: number): boolean => pfn >= FIRST_DEVICE_PFN;
const wordOf = (pfn: number): number => Table.frames + pfn - FIRST_DEVICE_PFN;

export function pfnOf(page: number): number {
  return deviceOf(page) < 0 ? page : i32[frameAt(page) + Frame.deviceData];
}

/** Even for a page that has been freed since. 0 for a number that is no pfn. */
export function lastFrameOf(pfn: number): number {
  if (pfn < 0 || pfn >= 2 * FIRST_DEVICE_PFN) return 0;
  return isDevicePfn(pfn) ? cWords[wordOf(pfn)] & Entry.FRAME : pfn;
}

/** 0 for a device page that is free. */
export function presentFrameOf(pfn: number): number {
  return isDevicePfn(pfn) && pfn < 2 * FIRST_DEVICE_PFN && !(Atomics.load(cWords, wordOf(pfn)) & Entry.live)
    ? 0
    : lastFrameOf(pfn);
}

export function frameOf(pfn: number): number {
  const page = presentFrameOf(pfn);
  if (page !== 0 || lastFrameOf(pfn) === 0) return page;
  return usedFreedPage(lastFrameOf(pfn));
}

export function addDevicePages(pfn: number, count: number): void {
  cWords.fill(0, wordOf(pfn), wordOf(pfn + count));
  expectWorkOn(count);
}

export function hasPagesInUse(pfn: number, count: number): boolean {
  return cWords.subarray(wordOf(pfn), wordOf(pfn + count)).some((entry) => entry > (Entry.FRAME as number));
}

export function backPage(pfn: number, page: number): void {
  i32[frameAt(page) + Frame.deviceData] = pfn;
  if (Atomics.exchange(cWords, wordOf(pfn), page | Entry.live) & Entry.live)
    report('api-misuse', 'a device page was allocated twice', 'zone_device_page_init needs a page that is free.');
}

export function whileFreeing(page: number, free: (pfn: number) => void): void {
  const pfn = pfnOf(page);
  Atomics.store(cWords, wordOf(pfn), page | Entry.freeing);
  free(pfn);
  Atomics.compareExchange(cWords, wordOf(pfn), page | Entry.freeing, page);
}
