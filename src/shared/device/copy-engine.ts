// Each device's copy engine. It takes copies and clears in order, a page at a time, and holds no reference to any.
import * as atomic from '../actor/atomic.js';
import { settings } from '../actor/cpu.js';
import { rawLock, rawUnlock } from '../actor/raw-lock.js';
import { charge, Price, VIRTUAL } from '../actor/virtual-clock.js';
import { staticWords } from '../arena/arena.js';
import { label } from '../arena/labels.js';
import { describeFrames, HPAGE_PAGES } from '../base/page.js';
import { Path } from '../base/path-names.js';
import { DmaFence, signalFromDevice } from '../fence/fence.js';
import { dmaFenceContextAlloc, dmaFenceOps } from '../fence/ops.js';
import { copyContents, fillPage } from '../frames/contents.js';
import { assertWritable, liveFolio } from '../frames/folio.js';
import { deviceOf, Frame, frameAt } from '../frames/frame.js';
import type { Device } from '../frames/pgmap.js';
import { PageDeed } from '../frames/value-story.js';
import { asInterrupt, assertNothingHeld } from '../lockdep/held.js';
import { Ev } from '../log/events.js';
import { remember, Topic } from '../log/marks.js';
import { hit } from '../log/paths.js';
import { remark } from '../log/remarks.js';
import { nameOf } from '../memory/names.js';
import { allocate } from '../memory/slab.js';
import { coreStruct, int, ref } from '../memory/struct.js';
import { deref } from '../memory/views.js';
import { defineRole, join, spawn } from '../sched/actors.js';
import { point } from '../sched/point.js';
import { madeBoundedProgress } from '../sched/progress.js';
import { expectWork, inPool } from '../sync/kworkers.js';
import { putDevice } from './devices.js';
import { Hardware, hardwareLock } from './types.js';

class Copy extends coreStruct('copy', { fence: DmaFence, to: int, from: int, count: int, next: ref<Copy>() }) {}

const COPY_FENCE = dmaFenceOps('copy');
const ENGINE = label('the copy engine');

const copiers = staticWords(1);

const describeCopy = (to: number, from: number, count: number): string =>
  from === 0
    ? `clear ${describeFrames(to, count)}`
    : `copy ${describeFrames(from, count)} to ${describeFrames(to, count)}`;

function copyPage(to: number, from: number): void {
  point(Ev.call, ENGINE, 0);
  if (settings.tracing) remark('dma', describeCopy(to, from, 1));
  // A device's own memory is always there, and the write lands on whoever has it by now.
  for (const page of [to, from]) if (page !== 0 && deviceOf(page) < 0) liveFolio(page);
  // By address, so that two engines which copy in opposite directions cannot deadlock.
  const locks = [...new Set([to, from || to])].sort((a, b) => a - b).map((page) => frameAt(page) + Frame.dataLock);
  locks.forEach(rawLock);
  if (VIRTUAL && from === 0) charge(Price.clear);
  if (from === 0) fillPage(to, 0);
  else if (from !== to) copyContents(to, from);
  locks.forEach(rawUnlock);
  remember(Topic.page, to, from === 0 ? PageDeed.cleared : PageDeed.copied, from);
  madeBoundedProgress();
}

/** After a null the copier must not touch the device again. */
function nextCopy(device: Hardware): Copy | null {
  const lock = hardwareLock(device.id);
  rawLock(lock);
  const copy = device.$firstCopy as Copy | null;
  if (copy) device.$firstCopy = copy.next;
  device.$hasCopier = copy !== null;
  rawUnlock(lock);
  return copy;
}

const COPIER = defineRole('copier', (_, reference) => {
  const device = deref<Hardware>(reference);
  for (let copy = nextCopy(device); copy; copy = nextCopy(device)) {
    const { fence, to, from, count } = copy;
    for (let i = 0; i < count; i++) copyPage(to + i, from && from + i);
    signalFromDevice(fence, () => 0);
    asInterrupt(() => fence.put());
    assertNothingHeld();
    inPool(() => expectWork(-1));
  }
  putDevice(device);
});

/** `prepare` sees the fence before the engine can. */
export function submitCopy(
  given: Device,
  to: number,
  from: number,
  count: number,
  prepare?: (fence: DmaFence) => void,
): DmaFence {
  if (!(given instanceof Hardware)) throw new TypeError('a copy engine belongs to a device; pass that first');
  const device: Hardware = given;
  if (!Number.isInteger(count) || count < 1 || count > HPAGE_PAGES)
    throw new RangeError(`the copy engine takes from 1 to ${HPAGE_PAGES} pages at once, not ${String(count)}`);
  point(Ev.call, ENGINE, 0);
  assertWritable(to, count);
  hit(Path.engineCopy);
  const copy = Object.assign(allocate(Copy), { to, from, count });
  if (settings.tracing) remark('dma', `have the copy engine ${describeCopy(to, from, count)}, as ${nameOf(copy)}`);
  copy.fence.init(COPY_FENCE, 0, 0);
  copy.fence.get();
  prepare?.(copy.fence);
  inPool(() => expectWork(1));
  rawLock(hardwareLock(device.id));
  copy.fence.context = device.$copyTimeline ||= dmaFenceContextAlloc();
  copy.fence.seqno = ++device.$copies;
  if (device.$firstCopy) (device.$lastCopy as Copy).next = copy;
  else device.$firstCopy = copy;
  device.$lastCopy = copy;
  const needsCopier = !device.$hasCopier;
  device.$hasCopier = true;
  if (needsCopier) device.$users++;
  rawUnlock(hardwareLock(device.id));
  if (needsCopier) spawn(COPIER, device.id, device.$ref, copiers);
  return copy.fence;
}

/** Never sleeps or fails. Returns the copy's fence, with a reference for the caller to put. */
export function copyPagesAsync(device: Device, to: number, from: number, count: number = 1): DmaFence {
  liveFolio(from);
  if (count > 1) liveFolio(from + count - 1);
  return submitCopy(device, to, from, count);
}

export function clearPagesAsync(device: Device, page: number, count: number = 1): DmaFence {
  return submitCopy(device, page, 0, count);
}

export const hasCopiers = (): boolean => atomic.load(copiers) !== 0;

export function awaitCopiers(): void {
  if (hasCopiers()) join(copiers);
}
