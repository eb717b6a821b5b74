// Allocation as drivers see it: it may reclaim, and it may fail.
import { settings } from '../actor/cpu.js';
import { i32 } from '../arena/arena.js';
import { describeFrames, HPAGE_ORDER } from '../base/page.js';
import { lockNewFolio } from '../frames/folio.js';
import { Zone } from '../frames/frame.js';
import type { Device } from '../frames/pgmap.js';
import { PageDeed } from '../frames/value-story.js';
import { allocateFrames, POISON } from '../frames/zones.js';
import { mightSleep } from '../lockdep/held.js';
import { Ev } from '../log/events.js';
import { rememberRange, Topic } from '../log/marks.js';
import { remark } from '../log/remarks.js';
import { retell } from '../log/trace.js';
import { Header, Struct, type StructType } from '../memory/layouts.js';
import { describeValue, nameOf } from '../memory/names.js';
import { allocate, release, tryAllocate } from '../memory/slab.js';
import { GFP_ATOMIC, GFP_KERNEL, GFP_NOFAIL, mayAllocate, mustFail } from '../reclaim/gfp.js';
import { allocateUserPage, outOfMemory } from '../reclaim/page-alloc.js';
import { point } from '../sched/point.js';
import { assertHasMemory } from './binding.js';

function pagesOf(order: number): number {
  if (order !== 0 && order !== HPAGE_ORDER)
    throw new RangeError(`a folio's order is 0 or ${HPAGE_ORDER}, not ${order}`);
  return 1 << order;
}

/** A zeroed struct, or null. */
export function kzalloc<T>(type: StructType<T>, gfp: number = GFP_KERNEL): T | null {
  if (!type?.layout) throw new TypeError('kzalloc needs a type made by struct()');
  if (type.layout.view !== (type as unknown) && Object.getOwnPropertyNames(type.prototype).length > 1) {
    throw new TypeError(`a subclass of struct ${type.layout.name} cannot have methods; use plain functions`);
  }
  if (!mayAllocate(gfp, type.layout.name)) return null;
  const object = gfp & GFP_NOFAIL ? allocate(type) : tryAllocate(type);
  if (object === null) outOfMemory();
  if (settings.tracing) remark(object ? 'alloc' : 'error', `kzalloc returns ${describeValue(object)}`);
  return object;
}

export function kfree(object: Struct | null): void {
  if (object === null) return;
  if (!(object instanceof Struct)) throw new TypeError('kfree needs the result of kzalloc, or null');
  const name = i32[object.$at + Header.label];
  point(Ev.free, name, 0);
  if (settings.tracing) retell(`kfree ${nameOf(object)}`);
  release(object);
}

function handOver(head: number, pages: number): number {
  if (settings.tracing)
    remark(head ? 'alloc' : 'error', `the allocation gives ${head ? describeFrames(head, pages) : 'no page'}`);
  if (head === 0) return 0;
  rememberRange(Topic.page, head, head + pages, PageDeed.junk);
  return head;
}

/** A system folio of order 0 or 9 with one reference and junk in it, or 0. */
export function allocPages(order: number, gfp: number = GFP_KERNEL): number {
  const pages = pagesOf(order);
  if (!mayAllocate(gfp, 'a folio')) return 0;
  if (pages === 1 && !(gfp & GFP_ATOMIC)) return handOver(allocateUserPage(POISON), 1);
  return handOver(allocateFrames(Zone.system, pages, POISON) || outOfMemory(), pages);
}

/** A folio of the device's memory, locked, with one reference and junk in it; or 0. Locking it may sleep. */
export function allocDevicePages(device: Device, order: number): number {
  const pages = pagesOf(order);
  mightSleep();
  assertHasMemory(device);
  const head = mustFail(GFP_ATOMIC, 'a device folio')
    ? 0
    : allocateFrames(Zone.firstDevice + device.id, pages, POISON) || outOfMemory();
  if (head !== 0) lockNewFolio(head);
  return handOver(head, pages);
}
