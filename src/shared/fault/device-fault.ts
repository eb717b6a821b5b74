// A CPU touch of device-private memory: the owning driver brings the page back.
import { kernel } from '../actor/cpu.js';
import { getPage, putPage, trylockFolio, unlockFolio, waitForUnlock } from '../frames/folio.js';
import { deviceOf } from '../frames/frame.js';
import { type Device, deviceById } from '../frames/pgmap.js';
import { pageOf } from '../frames/pte.js';
import { Shape, shapeOf } from '../frames/tables.js';
import { hit, Path } from '../log/paths.js';
import type { Vma } from '../mm/types.js';
import { lockIfSame } from '../pgtable/page-table.js';
import { spinUnlockAt } from '../sync/spinlock.js';
import { type Fault, VM_FAULT_SIGBUS } from './vm-fault.js';

/** What `migrateToRam` is given. mmap_lock is held, and the page has one extra reference. After 6.12 it is locked too. */
export interface DevicePageFault<D = Device> {
  readonly device: D;
  readonly vma: Vma;
  readonly address: number;
  readonly page: number;
  /** The page is mapped as part of a whole huge page. */
  readonly huge: boolean;
}

/** The framework fills this in with the driver's. Returns VM_FAULT bits. */
export const deviceFaultOps = {
  migrateToRam: (_fault: DevicePageFault): number => VM_FAULT_SIGBUS,
};

export function devicePrivateFault({ vma, address, leaf, entry, pte }: Fault): number {
  const page = pageOf(pte);
  if (!lockIfSame(leaf, entry, pte)) return 0;
  const huge = shapeOf(leaf) === Shape.huge;
  const locks = kernel().faultLocksDevicePage;
  const taken = !locks || trylockFolio(page);
  if (taken) getPage(page);
  spinUnlockAt(leaf);
  if (!taken) {
    // A reference held while waiting would look like a pin to the migration we wait for.
    waitForUnlock(page);
    return 0;
  }
  hit(Path.migrateToRam);
  const result = deviceFaultOps.migrateToRam({ device: deviceById(deviceOf(page)), vma, address, page, huge });
  if (locks) unlockFolio(page);
  putPage(page);
  return result;
}
