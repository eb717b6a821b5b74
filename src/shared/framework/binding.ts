// Loading the driver and binding it to its devices, and the reverse. Files stay open, and keep calling it, through an unbind.
import * as atomic from '../actor/atomic.js';
import { cpu, settings } from '../actor/cpu.js';
import { excuseCount } from '../actor/excuses.js';
import { rawLock, rawUnlock } from '../actor/raw-lock.js';
import { asDriver } from '../actor/running-driver.js';
import { i32, staticWords } from '../arena/arena.js';
import { label } from '../arena/labels.js';
import { EBUSY, ENODEV, ENOMEM } from '../base/errno.js';
import { MAX_GPUS } from '../base/settings.js';
import { contextsOf, createDevice, putDevice, unplugContext } from '../device/devices.js';
import { Hardware, hardwareLock, Presence } from '../device/types.js';
import { Zone } from '../frames/frame.js';
import { type Device, deviceById, devicePageFreed } from '../frames/pgmap.js';
import { usedFrames } from '../frames/zones.js';
import { mightSleep } from '../lockdep/held.js';
import { Ev } from '../log/events.js';
import { answer, remark } from '../log/remarks.js';
import { report } from '../log/report.js';
import type { Struct } from '../memory/layouts.js';
import { nameOf } from '../memory/names.js';
import { allocate, release } from '../memory/slab.js';
import type { Fields, Values } from '../memory/struct.js';
import { deref, derefOrNull } from '../memory/views.js';
import { GFP_KERNEL, mayAllocate } from '../reclaim/gfp.js';
import { point } from '../sched/point.js';
import { assertReturnedClean } from '../sync/kworkers.js';
import { waitUntil, wakeWaiters } from '../sync/wait-queue.js';
import type { AnyDriver } from './driver.js';
import { driverTypes } from './types.js';

const DEVICE_LOCK = label('device_lock');
const HANDLERS = label("the device's fault handlers");
const DEVICE_PAGES = label("the device's pages to be freed");

/** For each device, set while it is being probed or removed. */
const busy = staticWords(MAX_GPUS);
const changed = staticWords(2);
/** The driver's own struct, if it has `driverFields`. */
const moduleState = changed + 1;
const isLoaded = staticWords(1);

const driver = (): AnyDriver => asDriver();

/** The struct made of the driver's `driverFields`. There is one, from before `moduleInit` until after `moduleExit`. */
export function driverState<F extends Fields>(): Struct & Values<F> {
  if (i32[moduleState] === 0)
    throw new TypeError('driverState needs driverFields in the driver, and a running machine');
  return deref(i32[moduleState]);
}

/** Gives a driver that has `probe` the device's memory. Returns 0 or -ENOMEM. */
export function memremapPages(device: Device): number {
  const hardware = instanceOf(device);
  if (hardware.$hasMemory || hardware.$presence >= (Presence.leaving as number))
    report(
      'api-misuse',
      "a device's memory was added twice, or too late",
      'Call memremapPages once, between probe and remove. A driver with no probe has the memory already.',
    );
  if (!mayAllocate(GFP_KERNEL, 'a pagemap')) return -ENOMEM;
  hardware.$hasMemory = true;
  return 0;
}

/** No more of the device's pages may be allocated, and it waits until the last has been freed. */
export function memunmapPages(device: Device): void {
  mightSleep();
  point(Ev.call, DEVICE_PAGES, 0);
  assertHasMemory(device);
  instanceOf(device).$hasMemory = false;
  waitUntil(devicePageFreed, DEVICE_PAGES, () => usedFrames(Zone.firstDevice + device.id) === 0);
}

function instanceOf(device: Device): Hardware {
  if (!(device instanceof Hardware)) throw new TypeError('this needs a device, such as mirror.device');
  return device;
}

export function assertHasMemory(device: Device): void {
  if (!instanceOf(device).$hasMemory)
    report(
      'api-misuse',
      'device memory was used while it was not there',
      'A driver with probe has it only from memremapPages until memunmapPages is called.',
    );
}

/** A step that may fail, but only for a reason. */
function attempt(name: string, step: () => number | undefined): number {
  const excuses = excuseCount();
  const error = answer(name, step() ?? 0);
  assertReturnedClean();
  if (!Number.isInteger(error) || error > 0)
    report(
      'api-misuse',
      `${name} returned the wrong thing`,
      `It must return 0 or a negative errno, not ${String(error)}.`,
    );
  if (error < 0 && excuses === excuseCount())
    report(
      'wrong-value',
      `${name} failed for no reason`,
      `It returned ${error}, though nothing that it asked for was refused.`,
    );
  return error;
}

function withDeviceLock(id: number, change: (device: Hardware) => number): number {
  point(Ev.call, DEVICE_LOCK, 0);
  waitUntil(changed, DEVICE_LOCK, () => atomic.exchange(busy + id, 1) === 0);
  const result = change(deviceById(id));
  atomic.store(busy + id, 0);
  wakeWaiters(changed);
  return result;
}

function setPresence(device: Hardware, presence: Presence): void {
  rawLock(hardwareLock(device.id));
  device.$presence = presence;
  if (presence === Presence.gone) contextsOf(device).forEach(unplugContext);
  rawUnlock(hardwareLock(device.id));
}

/** As with devm_memremap_pages, memory that the driver has left goes now. */
function replace(device: Hardware): void {
  if (device.$hasMemory) memunmapPages(device);
  setPresence(device, Presence.gone);
  createDevice(driverTypes.device, device.id);
  putDevice(device);
}

function probe(device: Hardware): number {
  if (i32[isLoaded] === 0) return -ENODEV;
  if (device.$presence === (Presence.bound as number)) return -EBUSY;
  device.$hasMemory = !driver().probe;
  if (settings.tracing && driver().probe) remark('callback', `probe ${nameOf(device)}`);
  const error = attempt('probe', () => driver().probe?.(device));
  if (error) replace(device);
  else setPresence(device, Presence.bound);
  return error;
}

function remove(device: Hardware): number {
  if (device.$presence !== (Presence.bound as number)) return -ENODEV;
  setPresence(device, Presence.leaving);
  // What free_irq and a flush of the fault queue would do.
  waitUntil(changed, HANDLERS, () => device.$handlers === 0);
  if (settings.tracing) remark('callback', `remove ${nameOf(device)}`);
  driver().remove?.(device);
  assertReturnedClean();
  replace(device);
  return 0;
}

export const probeDevice = (id: number): number => withDeviceLock(id, probe);
export const removeDevice = (id: number): number => withDeviceLock(id, remove);

/**
 * Runs a call that the hardware causes, in no process; or gives -ENODEV once the device is being removed.
 * @opaque
 */
export function asHandler(device: Hardware, handle: () => number): number {
  const lock = hardwareLock(device.id);
  rawLock(lock);
  const isBound = device.$presence === (Presence.bound as number);
  if (isBound) device.$handlers++;
  rawUnlock(lock);
  if (!isBound) return -ENODEV;
  const { pid, mm } = cpu;
  cpu.pid = cpu.mm = 0;
  const result = handle();
  cpu.pid = pid;
  cpu.mm = mm;
  rawLock(lock);
  const isAwaited = --device.$handlers === 0 && device.$presence !== (Presence.bound as number);
  rawUnlock(lock);
  if (isAwaited) wakeWaiters(changed);
  return result;
}

export function loadDriver(): void {
  if (driverTypes.module) i32[moduleState] = allocate(driverTypes.module).$ref;
  const devices = Array.from({ length: settings.gpus }, (_, id) => createDevice(driverTypes.device, id));
  i32[isLoaded] = Number(attempt('moduleInit', () => driver().moduleInit?.()) === 0);
  devices.forEach(probe);
}

/** Once every file is closed. `settle` waits for the driver's work. */
export function unloadDriver(settle: () => void): void {
  for (let id = 0; id < settings.gpus && driver().probe; id++) removeDevice(id);
  if (i32[isLoaded] !== 0) driver().moduleExit?.();
  assertReturnedClean();
  // The module's memory goes with it, so it must have ended its own work.
  if (driver().moduleExit && driverTypes.module) freeModuleState();
  settle();
  driver().$unload?.();
  for (let id = 0; id < settings.gpus; id++) putDevice(deviceById(id));
  freeModuleState();
}

function freeModuleState(): void {
  const state = derefOrNull<Struct>(i32[moduleState]);
  if (state && i32[state.$at] === state.$ref) release(state);
}
