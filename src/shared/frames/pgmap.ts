// Devices as the owners of pages, and the calls that a page's life makes to its owner.
import { i32, staticWords } from '../arena/arena.js';
import { MAX_GPUS } from '../base/settings.js';
import { coreStruct, int } from '../memory/struct.js';
import { deref } from '../memory/views.js';

export class Device extends coreStruct('device', { id: int }, { shows: ['id'] }) {}

/** The framework fills these in with the driver's. */
export const pgmapOps = {
  folioFree: (_head: number): void => {},
  folioSplit: (_head: number): void => {},
};

export const devicePageFreed = staticWords(1);
const devices = staticWords(MAX_GPUS);

export function registerDevice(device: Device, id: number): void {
  device.id = id;
  i32[devices + id] = device.$ref;
}

export function deviceById<D = Device>(id: number): D {
  return deref<D>(i32[devices + id]);
}
