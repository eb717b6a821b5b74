// The machine's devices, and the address spaces attached to each.
import { settings } from '../actor/cpu.js';
import { rawLock, rawUnlock } from '../actor/raw-lock.js';
import { i32 } from '../arena/arena.js';
import { ENODEV } from '../base/errno.js';
import { deviceById, registerDevice } from '../frames/pgmap.js';
import type { StructType } from '../memory/layouts.js';
import { rename } from '../memory/names.js';
import { allocate, release } from '../memory/slab.js';
import { derefOrNull } from '../memory/views.js';
import { mmdrop, mmgrab } from '../mm/refs.js';
import type { Mm } from '../mm/types.js';
import { wakeWaiters } from '../sync/wait-queue.js';
import type { Job } from './job.js';
import { type Context, type Hardware, hardwareLock, hardwareOf, Presence } from './types.js';

/** Makes a new, unbound instance the device's present one. */
export function createDevice(type: StructType<Hardware>, id: number): Hardware {
  const device = allocate(type);
  device.$users = 1;
  if (settings.tracing) rename(device, `dev${id}`);
  rawLock(hardwareLock(id));
  registerDevice(device, id);
  rawUnlock(hardwareLock(id));
  return device;
}

/** The present instance, for the caller to put; or null if no driver is bound to it. */
export function getDevice(id: number): Hardware | null {
  rawLock(hardwareLock(id));
  const device = deviceById<Hardware>(id);
  const isBound = device.$presence === (Presence.bound as number);
  if (isBound) device.$users++;
  rawUnlock(hardwareLock(id));
  return isBound ? device : null;
}

export function putDevice(device: Hardware): void {
  const lock = hardwareLock(device.id);
  rawLock(lock);
  const left = --device.$users;
  rawUnlock(lock);
  if (left === 0) release(device);
}

/** Whether the driver may refuse anything at all, because it is being unbound or has been. */
export function isLeaving({ device }: Context): boolean {
  return (device as Hardware).$presence >= (Presence.leaving as number);
}

/** Needs the hardware lock. The context makes no more accesses, and its jobs end. */
export function unplugContext(context: Context): void {
  context.stops++;
  context.closed ||= -ENODEV;
  for (let job = context.firstJob as Job | null; job; job = job.next) job.cancelled ||= -ENODEV;
  context.aborting = true;
  wakeWaiters(context.restarted);
}

export function firstContext(mm: Mm, id: number): Context | null {
  return derefOrNull<Context>(i32[mm.contexts + id]);
}

/** Needs the hardware lock. */
export function contextsOf(device: Hardware): Context[] {
  const contexts: Context[] = [];
  for (let context = device.$contexts as Context | null; context; context = context.sibling) contexts.push(context);
  return contexts;
}

export function attachContext(context: Context, mm: Mm, device: Hardware): void {
  mmgrab(mm);
  context.mm = mm;
  context.device = device;
  context.hardware = hardwareLock(device.id);
  rawLock(context.hardware);
  device.$users++;
  context.sibling = device.$contexts as Context | null;
  device.$contexts = context;
  if (device.$presence === (Presence.gone as number)) unplugContext(context);
  context.next = firstContext(mm, device.id);
  i32[mm.contexts + device.id] = context.$ref;
  Atomics.or(i32, mm.mirrored, 1 << device.id);
  rawUnlock(context.hardware);
}

export function detachContext(context: Context): void {
  const mm = context.mm as Mm;
  const device = context.device as Hardware;
  const { id } = device;
  rawLock(hardwareOf(context));
  const newer = contextsOf(device).find(({ sibling }) => sibling === context);
  if (newer) newer.sibling = context.sibling;
  else device.$contexts = context.sibling;
  let before = firstContext(mm, id) as Context;
  if (before === context) {
    i32[mm.contexts + id] = context.next?.$ref ?? 0;
    if (!context.next) Atomics.and(i32, mm.mirrored, ~(1 << id));
  } else {
    while (before.next !== context) before = before.next as Context;
    before.next = context.next;
  }
  rawUnlock(hardwareOf(context));
  mmdrop(mm);
  putDevice(device);
}

/** Lets work that waits on stopped queues see that the process has gone. */
export function wakeContexts(mm: Mm): void {
  for (let id = 0; id < settings.gpus; id++) {
    if (i32[mm.contexts + id] === 0) continue;
    const hardware = hardwareLock(id);
    rawLock(hardware);
    for (let context = firstContext(mm, id); context; context = context.next) wakeWaiters(context.restarted);
    rawUnlock(hardware);
  }
}
