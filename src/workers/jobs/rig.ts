import { driverTypes } from '../../shared/framework/types.js';
import { isOffered } from '../operations/device-ops.js';
import { ioctlNames } from '../operations/encode.js';
import { DEVICE_OPS, type DeviceOpName } from '../program/vocabulary.js';
import type { Rig } from '../workload/rig.js';

export function rigWith(gpus: number): Rig {
  return {
    gpus,
    offers: (Object.keys(DEVICE_OPS) as DeviceOpName[]).filter(isOffered),
    ioctls: ioctlNames(),
    knowsProcesses: isOffered('inherit') || isOffered('probe') || Boolean(driverTypes.module ?? driverTypes.process),
  };
}
