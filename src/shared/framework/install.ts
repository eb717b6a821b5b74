// Makes a driver the running one: its types get their layouts, and the floors below get its callbacks.
import { setRunningDriver } from '../actor/running-driver.js';
import { Hardware } from '../device/types.js';
import { deviceFaultOps, type DevicePageFault } from '../fault/device-fault.js';
import { VM_FAULT_ERROR } from '../fault/vm-fault.js';
import { pgmapOps } from '../frames/pgmap.js';
import { report } from '../log/report.js';
import { extendStruct, type StructType } from '../memory/struct.js';
import type { AnyDriver } from './define.js';
import { BaseMirror } from './mirror.js';

/** The running driver's own mirror and device types. */
export const driverTypes = { mirror: BaseMirror as StructType<BaseMirror>, device: Hardware as StructType<Hardware> };

function migrateToRam(driver: AnyDriver, fault: DevicePageFault): number {
  if (!driver.migrateToRam)
    report('api-misuse', 'device memory with no migrateToRam', 'A driver that migrates pages must bring them back.');
  const result = driver.migrateToRam(fault);
  if (typeof result !== 'number' || result & ~VM_FAULT_ERROR) {
    report('api-misuse', 'migrateToRam returned the wrong thing', 'It must return 0, VM_FAULT_SIGBUS or VM_FAULT_OOM.');
  }
  return result;
}

export function installDriver(driver: AnyDriver): void {
  setRunningDriver(driver);
  driverTypes.mirror = extendStruct(BaseMirror, 'mirror', driver.fields ?? {}, { watched: true });
  driverTypes.device = extendStruct(Hardware, 'device', driver.deviceFields ?? {}, { watched: true });
  pgmapOps.folioFree = (head) => driver.folioFree?.(head);
  pgmapOps.folioSplit = (head) => driver.folioSplit?.(head);
  deviceFaultOps.migrateToRam = (fault) => migrateToRam(driver, fault);
}
