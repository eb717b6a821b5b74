// The machine's devices, and the address spaces attached to each.
import { settings } from '../actor/cpu.js';
import { rawLock, rawUnlock } from '../actor/raw-lock.js';
import { i32 } from '../arena/arena.js';
import { deviceById, registerDevice } from '../frames/pgmap.js';
import { rename } from '../memory/names.js';
import { allocate, release } from '../memory/slab.js';
import { derefOrNull, type StructType } from '../memory/struct.js';
import { mmdrop, mmgrab } from '../mm/refs.js';
import type { Mm } from '../mm/types.js';
import { wakeWaiters } from '../sync/wait-queue.js';
import { type Context, type Hardware, hardwareOf } from './types.js';

export function createDevices(type: StructType<Hardware>): void {
  for (let id = 0; id < settings.gpus; id++) {
    const device = allocate(type);
    registerDevice(device, id);
    if (settings.tracing) rename(device, `dev${id}`);
  }
}

export function destroyDevices(): void {
  for (let id = 0; id < settings.gpus; id++) release(deviceById(id));
}

export function firstContext(mm: Mm, id: number): Context | null {
  return derefOrNull<Context>(i32[mm.contexts + id]);
}

export function attachContext(context: Context, mm: Mm, device: Hardware): void {
  mmgrab(mm);
  context.mm = mm;
  context.device = device;
  rawLock(device.hardware);
  context.next = firstContext(mm, device.id);
  i32[mm.contexts + device.id] = context.$ref;
  Atomics.or(i32, mm.mirrored, 1 << device.id);
  rawUnlock(device.hardware);
}

export function detachContext(context: Context): void {
  const mm = context.mm as Mm;
  const { id } = context.device as Hardware;
  rawLock(hardwareOf(context));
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
}

/** Lets work that waits on stopped queues see that the process has gone. */
export function wakeContexts(mm: Mm): void {
  for (let id = 0; id < settings.gpus; id++) {
    if (i32[mm.contexts + id] === 0) continue;
    const { hardware } = deviceById<Hardware>(id);
    rawLock(hardware);
    for (let context = firstContext(mm, id); context; context = context.next) wakeWaiters(context.restarted);
    rawUnlock(hardware);
  }
}
