// Pages and folios as drivers see them. A page is its frame number. Touching one that is free is a finding.
import { settings } from '../actor/cpu.js';
import { rawLock, rawUnlock } from '../actor/raw-lock.js';
import { charge, Price, VIRTUAL } from '../actor/virtual-clock.js';
import { i32 } from '../arena/arena.js';
import { label } from '../arena/labels.js';
import { describeFrames, HPAGE_ORDER } from '../base/page.js';
import { copyContents, fillPage } from '../frames/contents.js';
import * as folio from '../frames/folio.js';
import { assertWritable } from '../frames/folio.js';
import { deviceOf, Frame, frameAt, headOf, isAnon, isCounted, Pfn } from '../frames/frame.js';
import { type Device, deviceById } from '../frames/pgmap.js';
import { PageDeed } from '../frames/value-story.js';
import { Ev } from '../log/events.js';
import { rememberRange, Topic } from '../log/marks.js';
import { remark } from '../log/remarks.js';
import { retell } from '../log/trace.js';
import { rememberGet, rememberPut } from '../log/unpaired.js';
import { refOf } from '../memory/accessors.js';
import type { Struct } from '../memory/layouts.js';
import { describeValue } from '../memory/names.js';
import { derefOrNull } from '../memory/views.js';
import { point } from '../sched/point.js';

const STRUCT_PAGE = label('a struct page');

function touch(page: number, event: Ev): number {
  point(event, STRUCT_PAGE, 0);
  if (settings.tracing) retell(`${event === Ev.read ? 'read' : 'write'} the struct page of frame ${page}`);
  return folio.liveFolio(page);
}

export function getPage(page: number): void {
  touch(page, Ev.write);
  folio.getPage(page);
  if (settings.tracing) retell(`getPage: references to frame ${page} go up to ${folio.refsOf(page)}`);
  rememberGet(headOf(page), 'getPage');
}

export function putPage(page: number): void {
  touch(page, Ev.write);
  rememberPut(headOf(page));
  if (settings.tracing) retell(`putPage: references to frame ${page} go down to ${folio.refsOf(page) - 1}`);
  folio.putPage(page);
}

export function folioLock(page: number): void {
  folio.lockFolio(page);
}

export function folioTrylock(page: number): boolean {
  return folio.trylockFolio(page);
}

export function folioUnlock(page: number): void {
  folio.liveFolio(page);
  folio.unlockFolio(page);
}

export function folioMarkDirty(page: number): void {
  touch(page, Ev.write);
  if (settings.tracing) retell(`mark frame ${page} dirty`);
  folio.markDirty(page);
}

/** Page ageing is not modelled, but the folio is touched, so it must be alive. */
export function folioMarkAccessed(page: number): void {
  touch(page, Ev.write);
}

/** The first page of the folio. */
export function pageFolio(page: number): number {
  folio.liveFolio(page);
  return isCounted(page) ? headOf(page) : page;
}

export function folioOrder(page: number): number {
  return i32[folio.liveFolio(page) + Frame.pages] > 1 ? HPAGE_ORDER : 0;
}

export function folioTestAnon(page: number): boolean {
  touch(page, Ev.read);
  return isAnon(page);
}

/** True for the shared zero page and for the pages of the huge one. */
export function isZeroPage(page: number): boolean {
  return page === (Pfn.zero as number) || (page >= (Pfn.hugeZero as number) && !isCounted(page));
}

/** The device whose private memory this is, or null. It follows from the number, so the page may be free. */
export function pageDevice<D = Device>(page: number): D | null {
  return deviceOf(page) >= 0 ? deviceById<D>(deviceOf(page)) : null;
}

/** The driver's struct for a device folio. It can still be read in `folioFree`. */
export function zoneDeviceData<T>(page: number): T | null {
  return derefOrNull<T>(i32[frameAt(headOf(page)) + Frame.deviceData]);
}

export function setZoneDeviceData(page: number, data: Struct | null): void {
  if (settings.tracing) remark('page', `the data of frame ${page} = ${describeValue(data)}`);
  i32[folio.liveFolio(page) + Frame.deviceData] = refOf(data);
}

/** Copies `count` consecutive pages. */
export function copyPages(to: number, from: number, count: number = 1): void {
  touch(from, Ev.read);
  if (settings.tracing) retell(`copy ${describeFrames(from, count)} to ${describeFrames(to, count)}`);
  folio.liveFolio(from + count - 1);
  assertWritable(to, count);
  for (let i = 0; i < count; i++) {
    rawLock(frameAt(from + i) + Frame.dataLock);
    copyContents(to + i, from + i);
    rawUnlock(frameAt(from + i) + Frame.dataLock);
  }
  rememberRange(Topic.page, to, to + count, PageDeed.copied, from);
}

export function clearPages(page: number, count: number = 1): void {
  if (settings.tracing) remark('page', `clear ${describeFrames(page, count)}`);
  assertWritable(page, count);
  if (VIRTUAL) charge(Price.clear, count);
  for (let i = 0; i < count; i++) fillPage(page + i, 0);
  rememberRange(Topic.page, page, page + count, PageDeed.cleared);
}
