// Makes a driver the running one: its types get their layouts, and the floors below get its callbacks.
import { settings } from '../actor/cpu.js';
import { setRunningDriver } from '../actor/running-driver.js';
import { describePage } from '../base/page.js';
import { pinRules } from '../device/pinned.js';
import { Hardware } from '../device/types.js';
import { deviceFaultOps, type DevicePageFault } from '../fault/device-fault.js';
import { describeFaultResult, VM_FAULT_ERROR } from '../fault/vm-fault.js';
import { pgmapOps } from '../frames/pgmap.js';
import { remark } from '../log/remarks.js';
import { report } from '../log/report.js';
import { extendStruct, type Fields, struct } from '../memory/struct.js';
import type { AnyDriver } from './driver.js';
import { BaseMirror } from './mirror.js';
import { ProcessState } from './task.js';
import { driverTypes } from './types.js';

function migrateToRam(driver: AnyDriver, fault: DevicePageFault): number {
  if (!driver.migrateToRam)
    report('api-misuse', 'device memory with no migrateToRam', 'A driver that migrates pages must bring them back.');
  if (settings.tracing) remark('callback', `migrateToRam ${describePage(fault.address)}, frame ${fault.page}`);
  const result = driver.migrateToRam(fault);
  if (result !== 0 && settings.tracing) remark('error', `migrateToRam returns ${describeFaultResult(result)}`);
  if (typeof result !== 'number' || result & ~VM_FAULT_ERROR) {
    report('api-misuse', 'migrateToRam returned the wrong thing', 'It must return 0, VM_FAULT_SIGBUS or VM_FAULT_OOM.');
  }
  return result;
}

export function installDriver(driver: AnyDriver): void {
  setRunningDriver(driver);
  driverTypes.mirror = extendStruct(BaseMirror, 'mirror', driver.fields ?? {}, { watched: true });
  driverTypes.device = extendStruct(Hardware, 'device', driver.deviceFields ?? {}, { watched: true });
  const { driverFields = {}, processFields = {} } = driver;
  const isGiven = (fields: Fields): boolean => Object.keys(fields).length > 0;
  driverTypes.module = isGiven(driverFields) ? struct('driver', driverFields) : undefined;
  driverTypes.process = isGiven(processFields)
    ? extendStruct(ProcessState, 'process_state', processFields, { watched: true })
    : undefined;
  pinRules.heeds = driver.pinnedEntries?.heeds ?? null;
  pgmapOps.folioFree = (head) => {
    if (settings.tracing) remark('callback', `folioFree frame ${head}`);
    driver.folioFree?.(head);
  };
  pgmapOps.folioSplit = (head) => {
    if (settings.tracing) remark('callback', `folioSplit frame ${head}`);
    driver.folioSplit?.(head);
  };
  deviceFaultOps.migrateToRam = (fault) => migrateToRam(driver, fault);
}
