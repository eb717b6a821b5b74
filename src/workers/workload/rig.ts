import type { DeviceOpName } from '../program/vocabulary.js';

/** All that the workload knows of a machine and its driver. */
export interface Rig {
  gpus: number;
  offers: DeviceOpName[];
  ioctls: string[];
  /** Whether the driver can tell one process from another, or shares anything between them. */
  knowsProcesses: boolean;
}
