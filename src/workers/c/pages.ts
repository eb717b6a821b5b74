// Pages as a C driver uses them, their bytes included.
import { settings } from '../../shared/actor/cpu.js';
import { rawLock, rawUnlock } from '../../shared/actor/raw-lock.js';
import { i32 } from '../../shared/arena/arena.js';
import { label } from '../../shared/arena/labels.js';
import { HPAGE_ORDER, PAGE_SIZE } from '../../shared/base/page.js';
import { MAX_DEVICE_MEMORY } from '../../shared/base/settings.js';
import { readBytes, writeBytes } from '../../shared/frames/contents.js';
import {
  assertWritable,
  isDirty,
  isLocked,
  liveFolio,
  lockNewFolio,
  mapcountOf,
  putPage,
  refsOf,
  tryGetFolio,
} from '../../shared/frames/folio.js';
import { folioAt, folioPages, Frame, frameAt, isAnon, isCounted, Zone } from '../../shared/frames/frame.js';
import { devicePageFreed } from '../../shared/frames/pgmap.js';
import { Touch, touchDetached } from '../../shared/frames/values.js';
import { allocateFrames, POISON } from '../../shared/frames/zones.js';
import { allocPages } from '../../shared/framework/alloc.js';
import * as driverPages from '../../shared/framework/pages.js';
import { mightSleep } from '../../shared/lockdep/held.js';
import { Ev } from '../../shared/log/events.js';
import { remark } from '../../shared/log/remarks.js';
import { report } from '../../shared/log/report.js';
import { retell } from '../../shared/log/trace.js';
import { GFP_NOFAIL } from '../../shared/reclaim/gfp.js';
import { point } from '../../shared/sched/point.js';
import { cpuRelax } from '../../shared/sync/time.js';
import { waitUntil } from '../../shared/sync/wait-queue.js';
import { cBytes, cWords } from './memory.js';
import { addDevicePages, backPage, frameOf, hasPagesInUse, isDevicePfn, presentFrameOf } from './pfns.js';
import { notModelled } from './reports.js';

const DEVICE_PAGES = label("the device's pages to be freed");
const CONTENTS = label("a page's contents");
const ZEROS = Buffer.alloc(PAGE_SIZE);

function describePageTo(pfn: number, facts: number): void {
  const page = presentFrameOf(pfn);
  const refs = isCounted(page) ? refsOf(page) : 0;
  if (refs <= 0) return void cWords.set([0, 0, 0, 0, 0, Number(page !== 0 && !isCounted(page)), 0], facts >> 2);
  const isMapped = i32[folioAt(page) + Frame.mapping] !== 0;
  const order = folioPages(page) > 1 ? HPAGE_ORDER : 0;
  const flags = [isLocked(page), isDirty(page), isMapped && isAnon(page), !isAnon(page)].map(Number);
  cWords.set([...flags, order, refs, mapcountOf(page)], facts >> 2);
}

/** For the CPU's own loads and stores. */
export function memoryOf(pfn: number): number {
  if (isDevicePfn(pfn))
    report(
      'crash',
      'the CPU touched a device-private page',
      'It has no memory that the CPU can reach, so Linux would oops. Only the device can copy it.',
    );
  return pfn;
}

/** Needs the page's data lock. `touch` stores the first word, for the value checker to hear of it. */
export function storeBytes(page: number, offset: number, data: Buffer, touch: (value: number) => void): void {
  const at = frameAt(page);
  const before = i32[at + Frame.value];
  // Most pages have one word in them, and need no body for the zeros after it.
  const isPlain =
    offset === 0 && i32[at + Frame.extent] === 0 && ZEROS.compare(data, 4, data.length, 4, data.length) === 0;
  writeBytes(page, offset, isPlain ? data.subarray(0, 4) : data);
  const after = i32[at + Frame.value];
  i32[at + Frame.value] = before;
  touch(after);
}

function copyBytes(pfn: number, offset: number, buffer: number, size: number, write: number): void {
  const page = memoryOf(pfn);
  const data = cBytes.subarray(buffer, buffer + size);
  point(write ? Ev.write : Ev.read, CONTENTS, 0);
  if (settings.tracing) retell(`${write ? 'write' : 'read'} ${size} bytes of frame ${page}`);
  if (write) assertWritable(page, 1);
  const isUsers = i32[liveFolio(page) + Frame.mapping] !== 0;
  rawLock(frameAt(page) + Frame.dataLock);
  if (!write) readBytes(page, offset, data);
  else if (isUsers && offset < 4)
    storeBytes(page, offset, data, (value) => touchDetached(page, 0, Touch.store, value, 0));
  else storeBytes(page, offset, data, (value) => (i32[frameAt(page) + Frame.value] = value));
  rawUnlock(frameAt(page) + Frame.dataLock);
}

function allocate(order: number, gfp: number): number {
  const page = allocPages(order, gfp);
  if (page !== 0 || !(gfp & GFP_NOFAIL)) return page;
  return (
    (order === 0 && allocateFrames(Zone.system, 1, POISON, true)) ||
    notModelled('a page that must be had with no memory left')
  );
}

export const pageImports = {
  ml_describe_page: describePageTo,
  ml_copy_bytes: copyBytes,
  ml_trylock_page: (pfn: number): boolean => driverPages.folioTrylock(frameOf(pfn)),
  ml_lock_page: (pfn: number): void => driverPages.folioLock(frameOf(pfn)),
  ml_unlock_page: (pfn: number): void => driverPages.folioUnlock(frameOf(pfn)),
  ml_dirty_page: (pfn: number): void => driverPages.folioMarkDirty(frameOf(pfn)),
  ml_access_page: (pfn: number): void => driverPages.folioMarkAccessed(frameOf(pfn)),

  ml_get_page(pfn: number, count: number, unlessFree: number): boolean {
    if (unlessFree) cpuRelax();
    const page = unlessFree ? presentFrameOf(pfn) : frameOf(pfn);
    // The reference that decides it is held until the others have been taken.
    const tries = unlessFree !== 0 && (page === 0 || isCounted(page));
    if (tries && (page === 0 || !tryGetFolio(page))) return false;
    for (let i = 0; i < count; i++) driverPages.getPage(page);
    if (tries) putPage(page);
    return true;
  },

  ml_put_page(pfn: number, count: number): void {
    for (let i = 0; i < count; i++) driverPages.putPage(frameOf(pfn));
  },

  ml_alloc_pages(order: number, gfp: number, zeroed: number): number {
    const page = allocate(order, gfp);
    if (page !== 0 && zeroed) driverPages.clearPages(page, 1 << order);
    return page;
  },

  ml_copy_page(to: number, from: number, byCpu: number): void {
    const [target, source] = [to, from].map((pfn) => (byCpu ? memoryOf(pfn) : frameOf(pfn)));
    if (from === 0) driverPages.clearPages(target);
    else driverPages.copyPages(target, source);
  },

  ml_add_device_pages: addDevicePages,

  ml_init_device_page(pfn: number, device: number): void {
    mightSleep();
    const page = device < settings.gpus && allocateFrames(Zone.firstDevice + device, 1, POISON);
    if (!page) notModelled(`using more than ${MAX_DEVICE_MEMORY} pages of a device, or a device past --gpus,`);
    lockNewFolio(page);
    backPage(pfn, page);
    if (settings.tracing) remark('alloc', `frame ${page} is behind the device's struct page ${pfn}`);
  },

  ml_await_device_pages(pfn: number, count: number): void {
    mightSleep();
    waitUntil(devicePageFreed, DEVICE_PAGES, () => !hasPagesInUse(pfn, count));
  },
};
